// The alarms that concern this screen, most urgent first, above every view. Its height is fixed, so that nothing below it jumps.

import { isAudible, isPaused, presentReading } from "../core/alarms.js";
import { BedName } from "../core/bed-name.js";
import { progressOf, whoIsCalled } from "../core/calls.js";
import { now } from "../core/clock.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { countdown, duration } from "../core/format.js";
import { icon, iconButton } from "../core/icons.js";
import { href } from "../core/routes.js";
import { acknowledgement, joined, MARK, reasonOf } from "../core/wording.js";
import { acknowledge, answerCall, Settling } from "./acknowledge.js";

const ROWS = 2;
const LINE_WIDTH = 400;

/** Give an element a line's colour and flash, or none. */
export function signal(element, line) {
  setAttribute(element, "data-priority", line?.priority);
  setAttribute(element, "data-acknowledged", line?.acknowledged);
}

export class AlarmBar {
  #lines = new Keyed(h("ol"), () => new Line(this.app));
  #quiet = h("p.quiet");
  #more = h("button.more.signal", { onclick: () => this.#toggle() });
  #spoken = h("p.unseen", { "aria-live": "assertive" });
  #expanded = false;
  element = h(
    "section.alarm-bar",
    { "aria-label": "Alarms" },
    this.#lines.parent,
    this.#quiet,
    this.#more,
    this.#spoken,
  );

  constructor(app) {
    this.app = app;
  }

  draw() {
    const { station, view } = this.app;
    const lines = station?.ownLines ?? [];
    const columns = Math.max(Math.floor(innerWidth / LINE_WIDTH), 1);
    // What sounds gets a place first, so that acknowledged alarms never push it out of sight.
    const sounds = (line) => line.alarms.some(isAudible);
    const beyond = [...lines].sort((a, b) => sounds(b) - sounds(a)).slice(columns * ROWS);
    this.#expanded &&= beyond.length > 0;
    show(this.element, station && !view?.hasAlarms);
    this.element.style.setProperty("--columns", columns);
    this.element.classList.toggle("roomy", lines.length <= columns);
    this.#lines.update(this.#expanded ? lines : lines.filter((line) => !beyond.includes(line)));

    show(this.#more, beyond.length);
    setText(this.#more, this.#expanded ? "Show fewer" : `${beyond.length} more`);
    setAttribute(this.#more, "aria-expanded", `${this.#expanded}`);
    signal(this.#more, this.#expanded ? null : beyond.find((line) => !line.acknowledged));

    const known = station?.alarmLink.synchronised && !station.alarmLink.lost;
    show(this.#quiet, !lines.length);
    setText(this.#quiet, known ? `No alarms${station.person ? " at your beds" : ""}` : "Alarms unknown");
    const first = lines.find((line) => !line.acknowledged);
    setText(this.#spoken, first ? `${first.priority} priority: ${station.labelOf(first.lead)}, ${first.title}` : "");
  }

  #toggle() {
    this.#expanded = !this.#expanded;
    this.app.changed();
  }
}

class Line {
  #mark = h("span.mark", { role: "img" });
  #bed = new BedName("strong.line-bed");
  #title = h("span.line-title");
  #cause = h("span.line-cause");
  #muted = icon("muted");
  #state = h("span.line-state");
  #called = h("span.line-called", {}, icon("phone"), h("span"));
  #device = h("span.tag", {}, "Device");
  #link = h(
    "a",
    {},
    this.#mark,
    h("span.line-what", {}, this.#bed.element, " ", this.#title),
    h("span.line-more", {}, this.#device, this.#cause, this.#called, this.#muted, this.#state),
  );
  #button = iconButton("check", "Acknowledge", () => acknowledge(this.app.station, this.line.alarms));
  #decline = h("button.decline", { onclick: () => answerCall(this.app.station, this.call.id, "decline") }, "Decline");
  #settling = new Settling(this.#decline, this.#button);
  element = h("li.line.signal", {}, this.#link, this.#decline, this.#button);

  constructor(app) {
    this.app = app;
  }

  update(line, position) {
    const { station, mayAcknowledge } = this.app;
    const { lead, patient, acknowledged } = (this.line = line);
    const label = station.labelOf(lead);
    const paused = !acknowledged && line.alarms.every(isPaused);
    const reading = presentReading(line, station.beds.get(patient));
    const cause = joined(reading, acknowledged ? `✓ ${acknowledgement(lead)}` : reasonOf(lead));
    signal(this.element, line);
    setText(this.#mark, MARK[line.priority]);
    setAttribute(this.#mark, "aria-label", `${line.priority} priority`);
    this.#bed.update(label);
    setText(this.#title, line.title);
    setText(this.#cause, cause);
    show(this.#device, lead.source === "device");
    const call = station.calls.link.lost ? null : station.calls.about(line.alarms);
    this.call = call;
    show(this.#decline, mayAcknowledge && call?.called.includes(station.person));
    setAttribute(this.#decline, "disabled", !call?.ringing.includes(station.person));
    show(this.#called, call);
    setText(this.#called.lastChild, call ? whoIsCalled(call) : "");
    setAttribute(this.#called, "data-unanswered", call?.unanswered);
    show(this.#muted, paused);
    setText(this.#state, paused ? countdown(Date.parse(lead.paused_until) - now()) : age(line));
    setAttribute(this.#link, "href", patient !== null && href({ ward: station.ward, patient }));
    setAttribute(this.#link, "title", joined(`${label}: ${line.title}`, cause, call && progressOf(call)));
    this.#settling.update(position, line.alarms);
    show(this.#button, mayAcknowledge && !acknowledged);
    setAttribute(this.#button, "aria-label", `Acknowledge ${label} ${line.title}`);
  }
}

function age({ lead, ended }) {
  return ended ? "ended" : duration(now() - Date.parse(lead.raised_at));
}
