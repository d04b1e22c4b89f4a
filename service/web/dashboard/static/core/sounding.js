// Whether a screen sounds, and with which pattern. Nothing here touches the page or the clock, so it is tested alone.

import { PATTERNS } from "../shell/patterns.js";

/**
 * @typedef {"low" | "medium" | "high"} Priority
 * @typedef {Priority | "fault"} Pattern
 * @typedef {{ id: string, pattern: Pattern }} Sound Whatever sounds again has a new id.
 *
 * @typedef {object} Alarm
 * @property {string} id
 * @property {Priority} priority
 * @property {number} soundings
 * @property {string | null} acknowledged_by
 * @property {string | null} paused_until
 *
 * @typedef {{ id: string, priority: Priority, rings: number, ringing: string[] }} Call
 *
 * @typedef {object} Screen What a screen knows at one instant.
 * @property {number} time The server's.
 * @property {string | null} person Whose phone it is, or null at a station.
 * @property {boolean} silentTrial Whether the service has just said that the ward is in a silent trial.
 * @property {boolean} soundLow Whether low priority has been chosen to sound here.
 * @property {boolean} faulty Whether it cannot be trusted.
 * @property {boolean} faultPaused Whether someone has paused the sound of that fault.
 * @property {boolean} cutOff Whether the stream that brings its alarms, or a phone's calls, is lost.
 * @property {Alarm[]} alarms
 * @property {Call[]} calls
 * @property {string[]} unheardWards An id for each ward that nobody listens to, unless it was silenced here.
 * @property {string[]} endedShifts An id for each shift that left beds with no nurse, unless it was silenced here.
 */

/**
 * @param {Alarm} alarm
 * @param {number} time
 */
export function isPausedAt(alarm, time) {
  return alarm.paused_until !== null && Date.parse(alarm.paused_until) > time;
}

/**
 * Whether an alarm asks a station for sound.
 * @param {Alarm} alarm
 * @param {number} time
 * @param {boolean} soundLow
 */
export function asksForSound(alarm, time, soundLow) {
  return alarm.acknowledged_by === null && !isPausedAt(alarm, time) && (alarm.priority !== "low" || soundLow);
}

/**
 * Everything that asks for a sound. A station sounds for every alarm, and a phone only for its own calls.
 * @param {Screen} screen
 * @returns {Sound[]}
 */
export function soundsOf(screen) {
  const { person, faultPaused } = screen;
  // Another ward that nobody listens to is not in this ward's trial.
  if (screen.silentTrial) return person ? [] : screen.unheardWards.map((id) => sound(id, "medium"));
  const fault = screen.faulty && !faultPaused ? [sound("fault", "fault")] : [];
  // With no connection an alarm cannot be acknowledged, so the pause covers it too.
  if (faultPaused && screen.cutOff) return [];
  if (person) {
    const own = screen.calls.filter((call) => call.ringing.includes(person));
    return [...fault, ...own.map((call) => sound(`${call.id} ${call.rings}`, call.priority))];
  }
  const alarms = screen.alarms.filter((alarm) => asksForSound(alarm, screen.time, screen.soundLow));
  return [
    ...fault,
    ...alarms.map((alarm) => sound(`${alarm.id} ${alarm.soundings}`, alarm.priority)),
    ...screen.unheardWards.map((id) => sound(id, "medium")),
    ...screen.endedShifts.map((id) => sound(id, "low")),
  ];
}

/**
 * The most urgent pattern that is asked for, and whether the speaker must start afresh.
 * It must for a new alarm of that pattern, which would otherwise wait for the next repeat.
 * @param {Sound[]} asked
 * @param {{ pattern: Pattern | null, ids: string[] }} playing What this function answered last.
 */
export function nextSound(asked, playing) {
  const ranked = asked.map((each) => each.pattern).sort((a, b) => PATTERNS[b].rank - PATTERNS[a].rank);
  const pattern = ranked.at(0) ?? null;
  const ids = asked.filter((each) => each.pattern === pattern).map((each) => each.id);
  return { pattern, ids, afresh: pattern !== playing.pattern || ids.some((id) => !playing.ids.includes(id)) };
}

/**
 * @param {string} id
 * @param {Pattern} pattern
 * @returns {Sound}
 */
function sound(id, pattern) {
  return { id, pattern };
}
