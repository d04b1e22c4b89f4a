// Who has which beds, and who is being called. On a phone this stream is also how the service knows that it can ring.

import { wardPath } from "./api.js";
import { listed } from "./format.js";
import { Link } from "./link.js";

export class Calls {
  /** The ward's open calls, most urgent first. */
  open = [];
  assignments = [];
  phones = [];
  policy = null;
  /** Other wards that have patients and nobody listening. */
  unheard = [];
  #declared = null;

  /** `person` is whose phone this is, or null at a station. `app` has `changed`, `dropped`, `ended` and `canRing`. */
  constructor(ward, person, app) {
    Object.assign(this, { person, app });
    const path = wardPath(ward, "calls", "stream") + (person ? `?${new URLSearchParams({ name: person })}` : "");
    const dropped = () => {
      this.#declared = null;
      app.dropped();
    };
    this.link = new Link(path, "calls", (message) => this.#receive(message), dropped);
  }

  /** The calls that ring on this phone. */
  get ringing() {
    return this.open.filter((call) => call.ringing.includes(this.person));
  }

  assignmentOf(label) {
    return this.assignments.find((each) => each.bed === label);
  }

  isOffline(name) {
    return this.phones.some((phone) => phone.name === name && !phone.online);
  }

  /** The open call that has any of these alarms. */
  about(alarms) {
    return this.open.find((call) => call.alarms.some(({ id }) => alarms.some((alarm) => alarm.id === id)));
  }

  tick() {
    this.link.tick();
    if (this.#declared !== this.app.canRing()) this.#declare();
  }

  /** A phone that could not sound says so, and its calls go to the next person at once. */
  #declare() {
    if (!this.person || !this.link.synchronised) return;
    this.#declared = this.app.canRing();
    this.link.send({ type: this.#declared ? "alive" : "away" });
  }

  #receive({ type, calls, call, wards, assignments, phones, policy }) {
    if (type === "calls") this.open = calls;
    if (type === "ended") this.app.ended(call);
    if (type === "unheard") this.unheard = wards;
    if (type === "roster") Object.assign(this, { assignments, phones, policy });
    if (type === "heartbeat" || this.#declared === null) this.#declare();
    this.app.changed();
  }
}

/** Who is being called, in a word or two. */
export function whoIsCalled({ unanswered, to, ringing, paged }) {
  if (unanswered) return "No answer";
  if (to === "everyone" && ringing.length > 1) return "Everyone";
  return [...ringing, ...paged].join(", ");
}

/** How a call stands, in sentences. */
export function progressOf({ unanswered, ringing, paged, declined, skipped }) {
  const called = [...ringing, ...paged];
  const sentences = [
    unanswered && "Nobody has answered.",
    called.length ? `Calling ${listed(called)}.` : "No phone is ringing.",
    declined.length && `${listed(declined)} declined.`,
    skipped.length && `${listed(skipped)} could not be reached.`,
  ];
  return sentences.filter(Boolean).join(" ");
}
