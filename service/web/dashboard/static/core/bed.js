// One patient as this screen knows them: their census entry, latest readings, and last ten minutes.

import { isEpisodic, isValid, sensorOf } from "./catalogue.js";
import { MINUTE, now, SECOND } from "./clock.js";

export const SLOT = 5 * SECOND;
export const SLOTS = 120;
const OLD = 10 * SECOND;
const SLOWEST_FEED = MINUTE;
const OLD_EPISODIC = 60 * MINUTE;

/** A variable's latest reading, and a ring of slots with the raw extremes and the last filtered value of each. */
class Signal {
  time = -Infinity;
  validAt = -Infinity;
  arrived = Infinity;
  raw = null;
  filtered = null;
  pending = false;
  gaps = [0, 0];
  slots = new Float64Array(SLOTS);
  lows = new Float32Array(SLOTS);
  highs = new Float32Array(SLOTS);
  levels = new Float32Array(SLOTS);

  /** A sender whose clock is ahead does not keep its numbers young. */
  get age() {
    return now() - Math.min(this.time, this.arrived);
  }

  /** A feed that is always slow is given two of its own intervals. */
  isOld(episodic, extra = 0) {
    return this.age + extra > (episodic ? OLD_EPISODIC : Math.max(OLD, 2 * Math.min(...this.gaps, SLOWEST_FEED)));
  }

  read(time, raw, filtered, pending) {
    if (time < this.time) return;
    if (time > this.time && this.time > 0) this.gaps = [this.gaps[1], time - this.time];
    if (time > this.time) this.arrived = now();
    Object.assign(this, { time, raw, filtered, pending });
  }

  /** `raw` is null where it is not valid. */
  trace(time, raw, filtered) {
    if (raw !== null) this.validAt = Math.max(this.validAt, time);
    const slot = Math.floor(time / SLOT);
    const i = slot % SLOTS;
    if (slot < this.slots[i]) return;
    if (slot > this.slots[i]) {
      this.slots[i] = slot;
      this.lows[i] = this.highs[i] = this.levels[i] = NaN;
    }
    if (raw !== null && !(raw >= this.lows[i])) this.lows[i] = raw;
    if (raw !== null && !(raw <= this.highs[i])) this.highs[i] = raw;
    if (filtered !== null) this.levels[i] = filtered;
  }

  /** The slots up to `last` that have a valid reading, oldest first: { slot, low, high, level }. */
  recent(last) {
    const found = [];
    for (let slot = last - SLOTS + 1; slot <= last; slot++) {
      const i = slot % SLOTS;
      if (this.slots[i] !== slot || Number.isNaN(this.lows[i])) continue;
      const [low, high, level] = [this.lows[i], this.highs[i], this.levels[i]];
      found.push({ slot, low, high, level: Number.isNaN(level) ? (low + high) / 2 : level });
    }
    return found;
  }
}

// A census entry that an earlier release stored lacks these, until its bed next sends.
const EARLIER_RELEASE = {
  standby_until: null,
  standbys: {},
  clocks: {},
  staff_limits: {},
  recurring: [],
  admitted_at: null,
  warnings: [],
  retired: [],
};

export class Bed {
  #patient = null;
  signals = new Map();
  /** The lines of its alarms, most urgent first. */
  lines = [];
  trends = {};
  sharesName = false;
  /** These count changes, so that only what has changed is drawn again. */
  version = 0;
  backfills = 0;
  wantsBackfill = true;
  trendsAsked = null;

  constructor(patient) {
    this.key = patient.id;
    this.patient = patient;
    this.stay = `${patient.id} ${patient.admitted_at}`;
  }

  get patient() {
    return this.#patient;
  }

  set patient(entry) {
    this.#patient = { ...EARLIER_RELEASE, place: entry.bed, ...entry };
  }

  get label() {
    const { bed } = this.patient;
    return bed && this.sharesName ? `${this.key} in ${bed}` : (bed ?? this.key);
  }

  get place() {
    return this.patient.place ?? this.key;
  }

  get names() {
    return [...new Set([...this.patient.variables, ...this.signals.keys()])];
  }

  /** The line to name the bed's state by: the most urgent that nobody has seen yet. */
  get headline() {
    return this.lines.find((line) => !line.acknowledged) ?? this.lines[0];
  }

  get alarms() {
    return this.lines.flatMap((line) => line.alarms);
  }

  get ongoing() {
    return this.alarms.filter((alarm) => alarm.cleared_at === null);
  }

  get pauseLeft() {
    return this.patient.paused_until ? Math.max(Date.parse(this.patient.paused_until) - now(), 0) : 0;
  }

  /** The latest raw reading, or null if it is old or not valid. */
  present(name) {
    const signal = this.signals.get(name);
    return signal && !signal.isOld(isEpisodic(name)) && isValid(name, signal.raw) ? signal.raw : null;
  }

  isOnStandby(name) {
    return Object.hasOwn(this.patient.standbys, sensorOf(name));
  }

  forgetTrends() {
    Object.assign(this, { trends: {}, trendsAsked: null });
  }

  take({ time, raw, filtered, pending }) {
    for (const name of new Set([...Object.keys(raw), ...Object.keys(filtered)])) {
      const signal = this.#signal(name);
      const level = filtered[name] ?? null;
      if (name in raw) signal.read(time, raw[name], level, pending.includes(name));
      // An estimate is revised when the rest of its block comes in another message.
      else if (Math.abs(time - signal.time) < SECOND) signal.filtered = level;
      signal.trace(time, isValid(name, raw[name]) ? raw[name] : null, level);
    }
    this.version++;
  }

  backfill(history) {
    const times = history.time.map(Date.parse);
    for (const [name, { raw, filtered }] of Object.entries(history.variables)) {
      times.forEach((time, i) => {
        if (raw[i] === null) return;
        const signal = this.#signal(name);
        if (time > signal.time) signal.read(time, raw[i], filtered[i], false);
        signal.trace(time, isValid(name, raw[i]) ? raw[i] : null, filtered[i]);
      });
    }
    this.backfills++;
    this.version++;
  }

  #signal(name) {
    if (!this.signals.has(name)) this.signals.set(name, new Signal());
    return this.signals.get(name);
  }
}
