// One call on a phone: what is wrong and where, the trend behind it, and the two answers.

import { linesOf, presentReading } from "../core/alarms.js";
import { progressOf } from "../core/calls.js";
import { now } from "../core/clock.js";
import { h, setAttribute, setText, show } from "../core/dom.js";
import { duration } from "../core/format.js";
import { button } from "../core/icons.js";
import { href } from "../core/routes.js";
import { joined, MARK, reasonOf } from "../core/wording.js";
import { answerCall, Settling } from "../shell/acknowledge.js";
import { signal } from "../shell/alarm-bar.js";
import { Trend } from "./trend.js";

/** Why a call has left the phone. */
export function farewell(call, station) {
  const name = call.answered_by === "anonymous" ? "someone" : call.answered_by;
  const by = name === station.person ? "you" : name;
  const why = { accepted: `${by} accepted`, paused: "its sound is paused" }[call.outcome] ?? "the alarm has ended";
  return `${station.labelOf(call)}: ${why}.`;
}

function standing(call, { person, calls }) {
  if (calls.link.lost) return "This call may have moved on or ended since the phone was cut off.";
  if (!call.ringing.includes(person)) return progressOf(call);
  const others = { ...call, ringing: call.ringing.map((name) => (name === person ? "you" : name)) };
  const left = call.next_at && Date.parse(call.next_at) - now();
  // At the last step nobody else will come, and a countdown would say that somebody does.
  const moves = left > 0 && calls.policy?.steps.slice(call.step + 1).some((step) => call.priority in step.seconds);
  return `${progressOf(others)}${moves ? ` Moves on in ${duration(left)}.` : ""}`;
}

export class Call {
  #mark = h("span.mark", { role: "img" });
  #bed = h("strong.call-bed");
  #age = h("span.call-age");
  #title = h("strong.call-title");
  #head = h("a.call-head.signal", {}, this.#mark, this.#bed, this.#age, this.#title);
  #reading = h("strong.call-reading");
  #device = h("span.tag", {}, "Device");
  #reason = h("span");
  trend = new Trend();
  #standing = h("p.call-standing");
  #decline = button("close", "Decline", () => answerCall(this.station, this.id, "decline"));
  #accept = button("check", "Accept", () => answerCall(this.station, this.id, "accept", { seen: this.#seen }));
  #answers = h("div.call-answers", {}, this.#decline, this.#accept);
  #settling = new Settling(this.#decline, this.#accept);
  #seen = null;
  element = h(
    "li.call",
    {},
    this.#head,
    h("p.call-cause", {}, this.#reading, this.#device, this.#reason),
    this.trend.element,
    this.#standing,
    this.#answers,
  );

  constructor(app, id) {
    Object.assign(this, { app, station: app.station, id });
    this.#accept.classList.add("primary");
  }

  update({ call }, position) {
    const { station } = this;
    const lines = linesOf(call.alarms);
    // An alarm that has ended never speaks for one that goes on.
    const line = lines.find((each) => !each.ended) ?? lines[0];
    const bed = station.beds.get(call.patient);
    const ringing = call.ringing.includes(station.person);
    this.#seen = Object.fromEntries(call.alarms.map(({ id, soundings }) => [id, soundings]));

    setAttribute(this.element, "data-priority", call.priority);
    signal(this.#head, { priority: call.priority, acknowledged: !ringing });
    setAttribute(this.#head, "href", call.patient !== null && href({ ward: station.ward, patient: call.patient }));
    setText(this.#mark, MARK[call.priority]);
    setAttribute(this.#mark, "aria-label", `${call.priority} priority`);
    setText(this.#bed, station.labelOf(call));
    setText(this.#age, duration(now() - Date.parse(call.started_at)));
    setText(this.#title, lines.map((each) => `${each.title}${each.ended ? " (ended)" : ""}`).join(", "));
    setText(this.#reading, presentReading(line, bed));
    show(this.#device, line.lead.source === "device");
    setText(this.#reason, joined(reasonOf(line.lead), line.ended && "it stays until someone has seen it"));
    this.trend.update(bed, line.lead.variable);
    setText(this.#standing, standing(call, station));
    this.#settling.update(position, call.alarms);
    show(this.#answers, this.app.mayAcknowledge);
    setAttribute(this.#decline, "disabled", !ringing);
    setText(this.#decline.lastChild, call.declined.includes(station.person) ? "Declined" : "Decline");
  }
}
