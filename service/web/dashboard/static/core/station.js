// One ward, live: its beds, its alarms and its calls, kept in step with the service's streams.

import { linesOf } from "./alarms.js";
import { between, get, refusal, wardPath } from "./api.js";
import { Bed, SLOT, SLOTS } from "./bed.js";
import { Calls, samePerson } from "./calls.js";
import { isEpisodic } from "./catalogue.js";
import { Chore, HOUR, MINUTE, now, SECOND, Stopwatch } from "./clock.js";
import { naturally } from "./format.js";
import { Link } from "./link.js";

const TREND_SECONDS = 600;
const TREND_REFRESH = { calm: MINUTE, alarming: 15 * SECOND };

/** An alarm that an earlier release stored has no count of its soundings. */
const counted = (alarm) => ({ soundings: 1, ...alarm });

export class Station {
  beds = new Map();
  ordered = [];
  alarms = new Map();
  lines = [];
  /** A view that wants every message sets this. */
  listener = null;
  #silentUntil = 0;
  #closed = false;
  #backfill = new Chore(() => this.#fetchRecent());
  #trends = new Chore(() => this.#fetchTrend());

  /** `person` is whose phone this is, or null at a station. `app` is told what happens, as `Calls` describes. */
  constructor(ward, person, app) {
    Object.assign(this, { ward, person, changed: app.changed });
    const open = (path, opening) => new Link(path, opening, (message) => this.#receive(message), app.dropped);
    // An open socket is no proof of a sound, as the page may be blocked or frozen. `Calls` says when there would be one.
    const hearAlarms = (message) => {
      this.#silentUntil = Date.parse(message.silent_until) || 0;
      this.#receive(message);
    };
    this.alarmLink = new Link(`${this.path("alarms", "stream")}?silent=true`, "snapshot", hearAlarms, app.dropped);
    this.signalLink = open(this.path("signals", "stream"), "census");
    this.calls = new Calls(ward, person, app);
  }

  /** The stream by which this screen sounds. */
  get lifeline() {
    return this.person ? this.calls.link : this.alarmLink;
  }

  /** When the ward's silent trial ends. It is null if there is none, and also if this screen cannot tell. */
  get silentUntil() {
    return !this.alarmLink.lost && now() < this.#silentUntil ? this.#silentUntil : null;
  }

  /** The beds of which this phone's owner is the "nurse", or the "backup". */
  bedsAs(role) {
    return this.ordered.filter((bed) => samePerson(this.calls.assignmentOf(bed)?.[role], this.person));
  }

  get withoutNurse() {
    const vacant = this.ordered.filter((bed) => this.calls.lacksNurse(bed));
    return vacant.map((bed) => ({ bed, vacancy: this.calls.vacancyOf(bed) }));
  }

  /** The lines that concern this screen: all at a station, and on a phone its calls and then its beds' other alarms. */
  get ownLines() {
    if (!this.person) return this.lines;
    const called = linesOf(this.calls.ringing.flatMap((call) => call.alarms));
    const others = this.bedsAs("nurse").flatMap((bed) => bed.alarms);
    return [...called, ...linesOf(others).filter(({ key }) => !called.some((line) => line.key === key))];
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
    this.calls.tick();
    if (!this.signalLink.synchronised) return;
    this.#backfill.every(2 * SECOND);
    this.#trends.every(0);
  }

  close() {
    this.#closed = true;
    this.alarmLink.close();
    this.signalLink.close();
    this.calls.link.close();
  }

  #receive(message) {
    switch (message.type) {
      case "snapshot":
        this.alarms = new Map(message.alarms.map((alarm) => [alarm.id, counted(alarm)]));
        this.#arrange();
        break;
      case "alarm":
        if (message.alarm.shown) this.alarms.set(message.alarm.id, counted(message.alarm));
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
    const known = this.beds.get(patient.id);
    const sameStay = known?.patient.admitted_at === (patient.admitted_at ?? null);
    return sameStay ? Object.assign(known, { patient }) : new Bed(patient);
  }

  #arrange() {
    this.lines = linesOf(this.alarms.values());
    const names = [...this.beds.values()].map((bed) => bed.patient.bed ?? bed.key);
    for (const bed of this.beds.values()) bed.sharesName = names.filter((name) => name === bed.patient.bed).length > 1;
    this.ordered = [...this.beds.values()].sort((a, b) => naturally(a.label, b.label) || naturally(a.key, b.key));
    for (const bed of this.ordered) {
      bed.lines = this.lines.filter((line) => line.patient === bed.key);
      bed.version++;
    }
  }

  /** What happened before this screen was listening, a bed at a time. */
  async #fetchRecent() {
    // Beds in alarm first, as theirs are the trends that someone is waiting for.
    const waiting = this.ordered.filter((bed) => bed.wantsBackfill).sort((a, b) => b.lines.length - a.lines.length);
    for (const bed of waiting) {
      if (this.#closed || !this.signalLink.synchronised) return;
      const path = this.path("patients", bed.key, "history");
      const last = Date.parse(bed.patient.last_sample_at) || now();
      bed.wantsBackfill = false;
      try {
        bed.backfill(await get(path, { from: new Date(last - SLOT * SLOTS).toISOString(), stay: "current" }));
        const unseen = bed.names.filter((name) => isEpisodic(name) && !bed.signals.has(name));
        if (unseen.length) {
          const query = { ...between(last - 2 * HOUR, last), variables: unseen, max_points: 1000, stay: "current" };
          bed.backfill(await get(path, query));
        }
      } catch (error) {
        bed.wantsBackfill ||= ![403, 404].includes(refusal(error).status);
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
