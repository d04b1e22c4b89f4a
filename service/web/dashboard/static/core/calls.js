// Who has which beds, and who is being called. This stream is also how the service knows that a screen can ring.

import { wardPath } from "./api.js";
import { listed } from "./format.js";
import { withChanges } from "./call-list.js";
import { Link } from "./link.js";

export const samePerson = (name, other) => Boolean(name) && name.toLowerCase() === other?.toLowerCase();

/** Whether a call waits for this person: their page is open, or their push route is proved and up. */
export const isReachable = ({ online, push }) => online || Boolean(push?.proved && !push.down);

export class Calls {
  /** The ward's open calls, most urgent first. */
  open = [];
  /** How many more there are, in a flood. */
  omitted = 0;
  assignments = [];
  vacancies = [];
  revision = null;
  phones = [];
  policy = null;
  /** Other wards that have patients and nobody listening. */
  unheard = [];
  #declared = null;

  /** `person` is whose phone this is, or null at a station. `app` has `changed`, `dropped`, `ended` and `canRing`. */
  constructor(ward, person, app) {
    Object.assign(this, { person, app });
    const query = new URLSearchParams({ changes: true, ...(person && { name: person }) });
    const path = `${wardPath(ward, "calls", "stream")}?${query}`;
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

  /** A program may assign a bed by its patient's id. As in the service, the place comes first. */
  assignmentOf(bed) {
    return entryFor(bed, this.assignments);
  }

  vacancyOf(bed) {
    return entryFor(bed, this.vacancies);
  }

  lacksNurse(bed) {
    return this.assignments.length + this.vacancies.length > 0 && !this.assignmentOf(bed);
  }

  isOnDuty(name) {
    const named = this.policy?.steps.filter(({ to }) => to === "person").map((step) => step.name) ?? [];
    const assigned = this.assignments.flatMap(({ nurse, backup }) => [nurse, backup]);
    return [...named, ...assigned].some((each) => samePerson(each, name));
  }

  isOffline(name) {
    return this.phones.some((phone) => samePerson(name, phone.name) && !isReachable(phone));
  }

  /** The open call that has any of these alarms. */
  about(alarms) {
    return this.open.find((call) => call.alarms.some(({ id }) => alarms.some((alarm) => alarm.id === id)));
  }

  tick() {
    this.link.tick();
    if (this.#declared !== this.app.canRing()) this.#declare();
  }

  /** A phone that could not sound says so, and its calls go to the next person. Such a station is no listener. */
  #declare() {
    if (!this.link.synchronised) return;
    this.#declared = this.app.canRing();
    if (this.person) this.link.send({ type: this.#declared ? "alive" : "away" });
    else if (this.#declared) this.link.send({ type: "sounding" });
  }

  #receive({ type, calls, removed, omitted, call, wards, assignments, vacancies = [], revision, phones, policy }) {
    if (type === "calls") Object.assign(this, { open: calls, omitted });
    if (type === "changes") Object.assign(this, { open: withChanges(this.open, calls, removed), omitted });
    if (type === "ended") this.app.ended(call);
    if (type === "unheard") this.unheard = wards;
    if (type === "roster") Object.assign(this, { assignments, vacancies, revision, phones, policy });
    if (type === "heartbeat" || this.#declared === null) this.#declare();
    this.app.changed();
  }
}

function entryFor({ place, key, patient }, entries) {
  return [place, key, patient.bed].map((name) => entries.find((entry) => entry.place === name)).find(Boolean);
}

/** The people and destinations that have a call now. */
function holdersOf({ ringing, paged, declined, skipped }) {
  return [...ringing, ...paged].filter((name) => !declined.includes(name) && !skipped.includes(name));
}

/** Who is being called, in a word or two. */
export function whoIsCalled(call) {
  if (call.unanswered) return "No answer";
  if (call.to === "everyone" && call.ringing.length > 1) return "Everyone";
  return holdersOf(call).join(", ");
}

/** How a call stands, in sentences. */
export function progressOf(call) {
  const { unanswered, declined, skipped } = call;
  const called = holdersOf(call);
  const sentences = [
    unanswered && "Nobody has answered.",
    called.length ? `Calling ${listed(called)}.` : "No phone is ringing.",
    declined.length && `${listed(declined)} declined.`,
    skipped.length && `${listed(skipped)} could not be reached.`,
  ];
  return sentences.filter(Boolean).join(" ");
}
