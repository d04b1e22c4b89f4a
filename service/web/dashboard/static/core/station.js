// One ward, live: its beds and its alarms, kept in step with the service's two streams.

import { linesOf } from "./alarms.js";
import { between, get, refusal, wardPath } from "./api.js";
import { Bed, SLOT, SLOTS } from "./bed.js";
import { isEpisodic } from "./catalogue.js";
import { Chore, HOUR, MINUTE, now, SECOND, Stopwatch } from "./clock.js";
import { naturally } from "./format.js";
import { Link } from "./link.js";

const TREND_SECONDS = 600;
const TREND_REFRESH = { calm: MINUTE, alarming: 15 * SECOND };

export class Station {
  beds = new Map();
  ordered = [];
  alarms = new Map();
  lines = [];
  /** A view that wants every message sets this. */
  listener = null;
  #closed = false;
  #backfill = new Chore(() => this.#fetchRecent());
  #trends = new Chore(() => this.#fetchTrend());

  constructor(ward, changed, dropped) {
    Object.assign(this, { ward, changed });
    const open = (name, opening) => new Link(this.path(name, "stream"), opening, (m) => this.#receive(m), dropped);
    this.alarmLink = open("alarms", "snapshot");
    this.signalLink = open("signals", "census");
  }

  path(...parts) {
    return wardPath(this.ward, ...parts);
  }

  labelOf({ patient, bed }) {
    return patient === null ? "Ward" : (this.beds.get(patient)?.label ?? bed ?? patient);
  }

  tick() {
    this.alarmLink.tick();
    this.signalLink.tick();
    if (!this.signalLink.synchronised) return;
    this.#backfill.every(2 * SECOND);
    this.#trends.every(0);
  }

  close() {
    this.#closed = true;
    this.alarmLink.close();
    this.signalLink.close();
  }

  #receive(message) {
    switch (message.type) {
      case "snapshot":
        this.alarms = new Map(message.alarms.map((alarm) => [alarm.id, alarm]));
        this.#arrange();
        break;
      case "alarm":
        if (message.alarm.shown) this.alarms.set(message.alarm.id, message.alarm);
        else this.alarms.delete(message.alarm.id);
        // An arrow from before the change would now mislead.
        if (["raised", "cleared"].includes(message.event)) this.beds.get(message.alarm.patient)?.forgetTrends();
        this.#arrange();
        break;
      case "census":
        this.beds = new Map(message.patients.map((patient) => [patient.id, this.#admit(patient)]));
        for (const bed of this.beds.values()) bed.wantsBackfill = true;
        this.#arrange();
        this.#backfill.every(0);
        break;
      case "patient":
        this.beds.set(message.patient.id, this.#admit(message.patient));
        this.#arrange();
        break;
      case "discharged":
        this.beds.delete(message.patient);
        this.#arrange();
        break;
      case "signals":
        for (const sample of message.samples) {
          sample.time = Date.parse(sample.time);
          this.beds.get(sample.patient)?.take(sample);
        }
    }
    this.listener?.(message);
    this.changed();
  }

  #admit(patient) {
    return Object.assign(this.beds.get(patient.id) ?? new Bed(patient), { patient });
  }

  #arrange() {
    this.lines = linesOf(this.alarms.values());
    this.ordered = [...this.beds.values()].sort((a, b) => naturally(a.label, b.label) || naturally(a.key, b.key));
    for (const bed of this.ordered) {
      bed.lines = this.lines.filter((line) => line.patient === bed.key);
      bed.version++;
    }
  }

  /** What happened before this screen was listening, a bed at a time. */
  async #fetchRecent() {
    for (const bed of this.ordered.filter((each) => each.wantsBackfill)) {
      if (this.#closed || !this.signalLink.synchronised) return;
      const path = this.path("patients", bed.key, "history");
      const last = Date.parse(bed.patient.last_sample_at) || now();
      bed.wantsBackfill = false;
      try {
        bed.backfill(await get(path, { from: new Date(last - SLOT * SLOTS).toISOString() }));
        const unseen = bed.names.filter((name) => isEpisodic(name) && !bed.signals.has(name));
        if (unseen.length) {
          bed.backfill(await get(path, { ...between(last - 2 * HOUR, last), variables: unseen, max_points: 1000 }));
        }
      } catch (error) {
        bed.wantsBackfill ||= refusal(error).status !== 404;
      }
      this.changed();
    }
  }

  /** One bed a tick at most, the one that is longest overdue. */
  async #fetchTrend() {
    const overdue = (bed) =>
      (bed.trendsAsked?.elapsed ?? Infinity) - TREND_REFRESH[bed.ongoing.length ? "alarming" : "calm"];
    const bed = this.ordered.reduce((a, b) => (overdue(b) > overdue(a) ? b : a), this.ordered[0]);
    if (!bed || overdue(bed) < 0) return;
    bed.trendsAsked = new Stopwatch();
    try {
      bed.trends = (await get(this.path("patients", bed.key, "trend"), { seconds: TREND_SECONDS })).variables;
    } catch (error) {
      refusal(error);
      bed.trends = {};
    }
    bed.version++;
  }
}
