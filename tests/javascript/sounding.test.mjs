// Whether a screen sounds, and with which pattern.

import assert from "node:assert/strict";
import { test } from "node:test";
import { nextSound, soundsOf } from "../../service/web/dashboard/static/core/sounding.js";

/**
 * @typedef {import("../../service/web/dashboard/static/core/sounding.js").Alarm} Alarm
 * @typedef {import("../../service/web/dashboard/static/core/sounding.js").Call} Call
 * @typedef {import("../../service/web/dashboard/static/core/sounding.js").Screen} Screen
 */

const NOW = Date.parse("2026-03-01T10:00:00Z");
/** @param {number} milliseconds */
const after = (milliseconds) => new Date(NOW + milliseconds).toISOString();

/** @type {(changes?: Partial<Alarm>) => Alarm} */
const alarm = (changes) => ({
  id: "a",
  priority: "high",
  soundings: 1,
  acknowledged_by: null,
  paused_until: null,
  ...changes,
});
/** @type {(changes?: Partial<Call>) => Call} */
const call = (changes) => ({ id: "c", priority: "high", rings: 1, ringing: ["Ana"], ...changes });
const [HIGH, MEDIUM, LOW] = [alarm(), alarm({ id: "m", priority: "medium" }), alarm({ id: "l", priority: "low" })];

/** @type {Screen} */
const QUIET_STATION = {
  time: NOW,
  person: null,
  silentTrial: false,
  soundLow: false,
  faulty: false,
  faultPaused: false,
  cutOff: false,
  alarms: [],
  calls: [],
  unheardWards: [],
  endedShifts: [],
};

/**
 * What the speaker does once a screen has been in each of these states in turn.
 * @param {Partial<Screen>[]} states
 */
function speakerAfter(...states) {
  let playing = nextSound([], { pattern: null, ids: [] });
  for (const state of states) playing = nextSound(soundsOf({ ...QUIET_STATION, ...state }), playing);
  return playing;
}

/** @type {[string, Partial<Screen>, string | null][]} */
const PATTERNS = [
  ["a quiet ward is silent", {}, null],
  ["high priority sounds", { alarms: [HIGH] }, "high"],
  ["medium priority sounds", { alarms: [MEDIUM] }, "medium"],
  ["nothing sounds in a silent trial", { silentTrial: true, alarms: [HIGH] }, null],
  ["but another ward with no listener does", { silentTrial: true, alarms: [HIGH], unheardWards: ["ccu"] }, "medium"],
  ["low priority is silent", { alarms: [LOW] }, null],
  ["low priority sounds where that is chosen", { alarms: [LOW], soundLow: true }, "low"],
  ["the most urgent plays, wherever it is listed", { alarms: [LOW, HIGH, MEDIUM], soundLow: true }, "high"],
  ["an acknowledged alarm is silent", { alarms: [alarm({ acknowledged_by: "Ana" })] }, null],
  ["an acknowledged alarm masks no other", { alarms: [alarm({ acknowledged_by: "Ana" }), MEDIUM] }, "medium"],
  ["a paused alarm is silent to the end of its pause", { alarms: [alarm({ paused_until: after(1) })] }, null],
  ["a pause ends with no word from the service", { alarms: [alarm({ paused_until: after(0) })] }, "high"],
  ["a pause that cannot be read is none", { alarms: [alarm({ paused_until: "soon" })] }, "high"],
  ["a station sounds although a phone has the call", { alarms: [HIGH], calls: [call()] }, "high"],
  ["a fault of the screen outranks medium", { faulty: true, alarms: [MEDIUM] }, "fault"],
  ["high outranks a fault of the screen", { faulty: true, alarms: [HIGH] }, "high"],
  ["an alarm goes on when the connection is lost", { faulty: true, cutOff: true, alarms: [HIGH] }, "high"],
  ["pausing a fault leaves alarms that still arrive", { faulty: true, faultPaused: true, alarms: [MEDIUM] }, "medium"],
  ["pausing a lost connection covers all", { faulty: true, faultPaused: true, cutOff: true, alarms: [HIGH] }, null],
  ["a ward that nobody listens to sounds", { unheardWards: ["ccu"] }, "medium"],
  ["a shift that leaves a bed with no nurse sounds", { endedShifts: ["Bed 1"] }, "low"],
  ["an ended shift masks no alarm", { endedShifts: ["Bed 1"], alarms: [MEDIUM] }, "medium"],
  ["a phone sounds for its own call", { person: "Ana", calls: [call({ priority: "medium" })] }, "medium"],
  ["a phone sounds for a call of low priority", { person: "Ana", calls: [call({ priority: "low" })] }, "low"],
  ["a phone is silent for another's call", { person: "Ben", calls: [call()], alarms: [HIGH] }, null],
  ["a phone is silent for the station's notices", { person: "Ana", unheardWards: ["ccu"], endedShifts: ["1"] }, null],
  ["a phone that is cut off sounds", { person: "Ana", faulty: true, cutOff: true }, "fault"],
];
for (const [name, state, pattern] of PATTERNS) test(name, () => assert.equal(speakerAfter(state).pattern, pattern));

const ANA = { person: "Ana", calls: [call()] };
/** @type {[string, Partial<Screen>, Partial<Screen>, boolean][]} */
const RESTARTS = [
  ["an alarm that goes on plays on", { alarms: [HIGH] }, { alarms: [HIGH] }, false],
  ["a second alarm is heard at once", { alarms: [HIGH] }, { alarms: [HIGH, alarm({ id: "b" })] }, true],
  ["an alarm that sounds again is heard at once", { alarms: [HIGH] }, { alarms: [alarm({ soundings: 2 })] }, true],
  ["a lesser alarm does not interrupt", { alarms: [HIGH] }, { alarms: [HIGH, MEDIUM] }, false],
  ["one of two ending does not interrupt", { alarms: [HIGH, alarm({ id: "b" })] }, { alarms: [HIGH] }, false],
  ["a lesser alarm is heard when the greater ends", { alarms: [HIGH, MEDIUM] }, { alarms: [MEDIUM] }, true],
  ["the speaker stops when the last alarm ends", { alarms: [HIGH] }, {}, true],
  ["a call that rings again is heard at once", ANA, { ...ANA, calls: [call({ rings: 2 })] }, true],
  ["a call that reaches others plays on", ANA, { ...ANA, calls: [call({ ringing: ["Ana", "Ben"] })] }, false],
];
for (const [name, before, now, afresh] of RESTARTS) {
  test(name, () => assert.equal(speakerAfter(before, now).afresh, afresh));
}
