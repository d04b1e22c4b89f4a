// A bed's present alarms and its notes, each in full.

import { captionOf, presentReading } from "../core/alarms.js";
import { progressOf } from "../core/calls.js";
import { h, Keyed, setText } from "../core/dom.js";
import { notesOf } from "../core/notes.js";
import { joined, MARK, reasonOf } from "../core/wording.js";
import { signal } from "../shell/alarm-bar.js";

export class Summary {
  #alarms = new Keyed(h("div"), alarmEntry);
  #notes = new Keyed(h("div"), ({ kind, text }) => ({ element: h("p.note", { "data-kind": kind }, text) }));
  element = h("div.bed-summary", {}, this.#alarms.parent, this.#notes.parent);

  constructor(calls) {
    this.calls = calls;
  }

  draw(bed) {
    this.#alarms.update(bed?.lines.map((line) => ({ ...line, bed, call: this.calls.about(line.alarms) })) ?? []);
    this.#notes.update(bed ? notesOf(bed, this.calls) : []);
  }
}

function alarmEntry() {
  const [mark, title, cause] = [h("span.mark"), h("strong"), h("span")];
  // Steady, as the bar above already flashes for it.
  const element = h("p.bed-alarm", {}, mark, title, cause);
  const update = (line) => {
    const origin = line.lead.source === "device" && "the device's own alarm";
    signal(element, line);
    setText(mark, MARK[line.priority]);
    setText(title, captionOf(line));
    setText(
      cause,
      joined(presentReading(line, line.bed), reasonOf(line.lead), origin, line.call && progressOf(line.call)),
    );
  };
  return { element, update };
}
