// What is known of one bed in the span on show: its history, its limits, its alarms, and the conventional monitor's.

import { between, get, refusal } from "../core/api.js";
import { Chore, HOUR, MINUTE, SECOND } from "../core/clock.js";

const POINTS = 2400;
const PAGE = 5000;
// Logs are by the time of raising, so this many earlier entries are looked at for any that reach into the span.
const EARLIER = 50;

const emptyTrace = () => ({ time: [], raw: [], filtered: [] });

function episode(alarm) {
  return {
    ...alarm,
    start: Date.parse(alarm.raised_at),
    end: alarm.cleared_at ? Date.parse(alarm.cleared_at) : Infinity,
  };
}

export class Record {
  /** By variable: { time, raw, filtered }, with no rows in which it had no reading. */
  traces = new Map();
  /** The time that one point stands for, where the history came thinned. */
  grain = 0;
  alarms = [];
  monitor = [];
  discharges = [];
  showsEarlierStays = false;
  #periods = [];
  loading = { history: true, logs: true };
  problems = { history: null, logs: null };
  version = 0;
  #generation = 0;
  #meanwhile = null;
  #history = new Chore(() => this.#fetch("history", () => this.#fetchHistory()));
  #logs = new Chore(() => this.#fetch("logs", () => this.#fetchLogs()));

  constructor(station, patient, span, changed) {
    Object.assign(this, { station, patient, span, changed });
  }

  get stay() {
    return this.showsEarlierStays || !this.station.beds.has(this.patient) ? null : "current";
  }

  tick() {
    const { history, logs } = this.problems;
    this.#history.every(history ? 3 * SECOND : Math.max(MINUTE, this.span.length / 300));
    this.#logs.every(logs || (this.span.live && this.span.length <= HOUR) ? 5 * SECOND : MINUTE);
  }

  /** The span has moved, or messages may have been missed. */
  reload() {
    this.#generation++;
    this.loading = { history: true, logs: true };
    this.#history.hurry();
    this.#logs.hurry();
    this.version++;
  }

  hear(message) {
    if (message.type === "census" || message.type === "snapshot") this.reload();
    if (message.type === "alarm" && message.alarm.patient === this.patient) this.#logs.hurry();
    if (message.type === "patient" && message.patient.id === this.patient) this.#logs.hurry();
    if (message.type !== "signals" || !this.span.live) return;
    for (const sample of message.samples.filter((each) => each.patient === this.patient)) {
      this.#meanwhile?.push(sample);
      this.#append(sample);
    }
  }

  #append({ time, raw, filtered }) {
    for (const [name, value] of Object.entries(raw)) {
      if (!this.traces.has(name)) this.traces.set(name, emptyTrace());
      const trace = this.traces.get(name);
      if (value === null || time <= trace.time.at(-1)) continue;
      trace.time.push(time);
      trace.raw.push(value);
      trace.filtered.push(filtered[name] ?? null);
    }
    this.version++;
  }

  /** `work` answers a function that takes its result in, which is dropped if the span has moved meanwhile. */
  async #fetch(kind, work) {
    const generation = this.#generation;
    try {
      const adopt = await work();
      if (generation === this.#generation) {
        adopt();
        this.loading[kind] = false;
      }
      this.problems[kind] = null;
    } catch (error) {
      this.problems[kind] = refusal(error).message;
    }
    if (kind === "history") this.#meanwhile = null;
    this.version++;
    this.changed();
  }

  async #fetchHistory() {
    const { from, to, length } = this.span;
    this.#meanwhile = [];
    const query = { ...between(from, to + 5 * SECOND), max_points: POINTS, stay: this.stay };
    const history = await get(this.station.path("patients", this.patient, "history"), query);
    return () => {
      const times = history.time.map(Date.parse);
      const trace = ({ raw, filtered }) => {
        const present = (_, i) => raw[i] !== null;
        return { time: times.filter(present), raw: raw.filter(present), filtered: filtered.filter(present) };
      };
      this.traces = new Map(Object.entries(history.variables).map(([name, columns]) => [name, trace(columns)]));
      this.discharges = (history.discharges ?? []).map(Date.parse);
      this.grain = length / (POINTS / 2);
      this.#meanwhile.forEach((sample) => this.#append(sample));
    };
  }

  async #fetchLogs() {
    const path = this.station.path("patients", this.patient, "limits", "history");
    const [{ periods }, alarms, monitor] = await Promise.all([
      get(path, between(this.span.from, this.span.to + 5 * SECOND)),
      this.#fetchLog("log"),
      this.#fetchLog("monitor"),
    ]);
    return () => {
      Object.assign(this, { alarms, monitor });
      this.#periods = periods;
    };
  }

  async #fetchLog(log) {
    const { patient, span } = this;
    const path = this.station.path("alarms", log);
    const { from, to } = between(span.from, span.to + 5 * SECOND);
    const found = [];
    let page = null;
    do {
      const answer = await get(path, { patient, from, to, limit: PAGE, page });
      found.push(...answer.alarms);
      page = answer.next;
    } while (page);
    const earlier = await get(path, { patient, to: new Date(Date.parse(from) - 1).toISOString(), limit: EARLIER });
    return [...found, ...earlier.alarms].map(episode);
  }

  /** The limits that held in the span, oldest first: { from, to, limits }, cut to the span. */
  periods() {
    const { span } = this;
    const cut = ({ from, to, limits }) => ({
      from: from ? Math.max(Date.parse(from), span.from) : span.from,
      to: to ? Math.min(Date.parse(to), span.to) : span.to,
      limits,
    });
    return this.#periods.map(cut).filter(({ from, to }) => from <= to);
  }

  /** Our alarms and the monitor's that touch the span. What is on show now is taken from the stream. */
  episodes() {
    const { from, to } = this.span;
    const shown = [...this.station.alarms.values()].filter((alarm) => alarm.patient === this.patient).map(episode);
    const ours = [...new Map([...this.alarms, ...shown].map((alarm) => [alarm.id, alarm])).values()];
    const began = this.stay ? Math.max(...this.discharges) : -Infinity;
    const within = ({ start, end }) => start <= to + 5 * SECOND && end >= from && (start > began || end === Infinity);
    return { ours: ours.filter(within), monitor: this.monitor.filter(within) };
  }
}
