// For admins: what each monitor or gateway is sending now, what of it is dropped, and the settings that would mend that.

import { get, refusal } from "../core/api.js";
import { shortName } from "../core/catalogue.js";
import { Chore, now, SECOND } from "../core/clock.js";
import { download, h, Keyed, setText, show, table } from "../core/dom.js";
import { duration, plural } from "../core/format.js";
import { button } from "../core/icons.js";
import { href } from "../core/routes.js";
import { recall, remember } from "../core/view-state.js";
import { joined } from "../core/wording.js";

// A hospital may have a sender for each of a thousand beds. The search reaches the rest.
const MOST = 50;
// A smaller difference is the network's delay, or the rounding of times to seconds.
const CLOCK_TOLERANCE_SECONDS = 5;
const NONE = "No HL7, FHIR or VSCapture sender has been heard in the last 10 minutes.";

const needsMending = ({ faults, dropped, config }) =>
  Boolean(faults.length || config.length || dropped.some((row) => row.vital));

function clockError(seconds) {
  if (seconds === null) return "";
  if (Math.abs(seconds) < CLOCK_TOLERANCE_SECONDS) return "right";
  return `${duration(Math.abs(seconds) * SECOND)} ${seconds > 0 ? "fast" : "slow"}`;
}

// Each monitor behind a gateway has a clock of its own.
function clockInWords({ timed_by_arrival: byArrival, clock_seconds: usual, beds }) {
  if (byArrival) return "timed by arrival";
  if (usual === null) return "";
  const differs = ({ clock_seconds: own }) => own !== null && Math.abs(own - usual) >= CLOCK_TOLERANCE_SECONDS;
  return beds.some(differs) ? "clocks differ" : `clock ${clockError(usual)}`;
}

function bedRow({ ward, bed, patient, variables, clock_seconds: clock }) {
  const who = ward && patient ? h("a", { href: href({ ward, patient }), target: "_blank" }, patient) : (patient ?? "–");
  const watched = variables.map(shortName).join(", ") || h("b.error", {}, "nothing");
  return [ward ?? "–", bed ?? "–", who, watched, clockError(clock) || "–"];
}

function droppedRow({ system, code, label, unit, reason, vital }) {
  const why = [reason, vital && h("b.error", {}, ", but looks like a vital sign")];
  return [[system, code].filter(Boolean).join(":"), label, unit, why];
}

function senderCard({ sender }) {
  const [facts, details] = [h("span.soft"), h("div.sender-details")];
  const name = [h("h2", {}, sender.name || "Unnamed"), h("span.tag", {}, sender.protocol)];
  let drawn = null;
  const update = ({ sender }) => {
    const { address, messages, interval_seconds: interval, last_seen_at: seen, beds, dropped, faults } = sender;
    const pace = interval !== null && `every ${Number(interval.toPrecision(2))} s`;
    const heard = `heard ${duration(now() - Date.parse(seen))} ago`;
    setText(facts, joined(address, plural(messages, "message"), pace, clockInWords(sender), heard));
    const shown = beds.map((bed) => ({ ...bed, clock_seconds: clockError(bed.clock_seconds) }));
    const key = JSON.stringify([shown, dropped, faults]);
    if (key === drawn) return;
    drawn = key;
    details.replaceChildren(
      ...faults.map((fault) => h("p.note", { "data-kind": "danger" }, fault)),
      beds.length ? h("div.scroll", {}, table(["Ward", "Bed", "Patient", "Watched", "Clock"], beds.map(bedRow))) : "",
      dropped.length ? h("div.scroll", {}, table(["Dropped", "Label", "Unit", "Why"], dropped.map(droppedRow))) : "",
    );
  };
  return { element: h("section.card.panel.sender", {}, h("div.toolbar", {}, name, facts), details), update };
}

export class SendersView {
  #title = h("h1", { tabindex: -1 }, "Senders");
  #status = h("span.soft", { role: "status" }, "Loading…");
  #search = h("input", {
    type: "search",
    placeholder: "Search senders",
    "aria-label": "Search senders",
    value: recall("search", ""),
    oninput: () => this.#list(),
  });
  #lines = h("pre", { tabindex: 0 });
  #config = h(
    "section.card.panel.config",
    { hidden: true },
    h(
      "div.toolbar",
      {},
      h("h2", {}, "Lines for the config file"),
      h("span.spacer"),
      button("download", "Save", () => download("senders.toml", new Blob([this.#lines.textContent]))),
    ),
    h("p.soft", {}, "Check each line against the monitor's manual, add it, and restart the service."),
    this.#lines,
  );
  #cards = new Keyed(h("div.sender-list"), senderCard);
  #senders = [];
  #problem = null;
  #refresh = new Chore(() => this.#load());
  element = h(
    "div.senders",
    {},
    h("div.toolbar", {}, this.#title, this.#status, h("span.spacer"), this.#search),
    this.#config,
    this.#cards.parent,
  );

  focus() {
    this.#title.focus();
  }

  tick() {
    this.#refresh.every(5 * SECOND);
  }

  draw() {}

  async #load() {
    try {
      const { senders, config } = await get("v1/senders");
      this.#senders = senders.sort((a, b) => needsMending(b) - needsMending(a));
      this.#problem = null;
      show(this.#config, config);
      setText(this.#lines, config);
    } catch (error) {
      this.#problem = refusal(error).message;
    }
    this.#list();
  }

  #list() {
    remember("search", this.#search.value);
    const term = this.#search.value.trim().toLowerCase();
    const words = ({ name, address, beds }) => [
      name,
      address,
      ...beds.flatMap(({ ward, bed, patient }) => [ward, bed, patient]),
    ];
    const found = this.#senders.filter((sender) => words(sender).join(" ").toLowerCase().includes(term));
    const keyOf = ({ protocol, name, address }) => JSON.stringify([protocol, name, address]);
    this.#cards.update(found.slice(0, MOST).map((sender) => ({ key: keyOf(sender), sender })));
    const mending = this.#senders.filter(needsMending).length;
    const tally = joined(
      `${plural(this.#senders.length, "sender")} in the last 10 minutes`,
      mending && `${mending} to mend`,
      found.length > MOST && `the first ${MOST} shown`,
    );
    setText(this.#status, this.#problem ? `Out of date: ${this.#problem}` : this.#senders.length ? tally : NONE);
  }
}
