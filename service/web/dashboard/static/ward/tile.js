// One bed on the ward's grid.

import { captionOf } from "../core/alarms.js";
import { BedName } from "../core/bed-name.js";
import { samePerson } from "../core/calls.js";
import { isEpisodic, parameters, shortName } from "../core/catalogue.js";
import { now, SECOND } from "../core/clock.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { countdown, duration } from "../core/format.js";
import { icon } from "../core/icons.js";
import { notesOf } from "../core/notes.js";
import { href } from "../core/routes.js";
import { MARK } from "../core/wording.js";
import { signal } from "../shell/alarm-bar.js";
import { isLive, Readout, youngest } from "./readout.js";
import { Sparkline } from "./sparkline.js";

// The four large places, each with the parameters that may fill it, best first.
const PLACES = [["HR", "PULSE"], ["SpO2"], ["ABP", "NIBP"], ["RESP"]];

/** The parameters of the large places and the rest. A place with no parameter of its own goes to another. */
function arrange(bed) {
  const all = parameters(bed.names);
  const ringing = bed.ongoing.filter((alarm) => alarm.condition !== "no_signal").map((alarm) => alarm.variable);
  const rings = ({ names }) => names.some((name) => ringing.includes(name));
  const own = PLACES.map((keys) => {
    const candidates = keys.flatMap((key) => all.filter((each) => each.key === key));
    return candidates.find((each) => isLive(bed, each.names) || rings(each)) ?? candidates[0];
  });
  const weight = (each) => (rings(each) ? 0 : each.key === "PULSE" ? 2 : 1);
  const rest = all.filter((each) => !own.includes(each)).sort((a, b) => weight(a) - weight(b));
  const spare = () => (rest[0] && weight(rest[0]) < 2 ? rest.shift() : null);
  const large = own.map((each, i) => each ?? spare() ?? { names: [PLACES[i][0]] });
  // By names, as an empty place for a pressure has one, and the pressure that comes to fill it has three.
  return [large, rest].map((group) => group.map(({ names }) => ({ key: names.join(), names })));
}

/** What there is to say of a bed that has no alarm. */
export function statusOf(bed) {
  if (bed.patient.standby) return "";
  const signal = youngest(
    bed,
    bed.names.filter((name) => !isEpisodic(name)),
  );
  if (signal) return signal.isOld(false) ? `No data for ${duration(signal.age)}` : "";
  return bed.signals.size ? "" : "No data";
}

/** Names what is beyond a limit and awaits confirmation. */
function checking(bed) {
  const names = [...bed.signals].filter(([, each]) => each.pending && !each.isOld(false)).map(([name]) => name);
  return names.length
    ? `Checking ${parameters(names)
        .map(({ key }) => shortName(key))
        .join(", ")}`
    : "";
}

export class Tile {
  #label = new BedName("strong.tile-label");
  #nurse = h("span.tile-nurse", {}, icon("phoneOff"), h("span"));
  #mark = h("span.mark");
  #message = h("span.tile-message");
  #others = h("span.tile-others");
  #pause = h("span.tile-pause", {}, icon("muted"), h("span"));
  #state = [this.#nurse, this.#mark, this.#message, this.#others, this.#pause];
  #head = h("div.tile-head.signal", {}, this.#label.element, this.#state);
  #large = new Keyed(h("div.tile-large"), (parameter) => new Place(parameter));
  #rest = new Keyed(h("div.tile-rest"), (parameter) => new Readout(parameter));
  #notes = new Keyed(h("div.tile-notes"), ({ kind, brief, text }) => ({
    element: h("span.note", { "data-kind": kind, title: text }, brief),
  }));
  #drawn = null;

  constructor({ ward, calls }, patient) {
    this.calls = calls;
    const attributes = { href: href({ ward, patient }), "data-patient": patient };
    this.element = h("a.tile", attributes, this.#head, this.#large.parent, this.#rest.parent, this.#notes.parent);
  }

  update({ bed, size }) {
    const nurse = this.calls.assignmentOf(bed)?.nurse;
    const offline = this.calls.isOffline(nurse);
    const key = `${bed.version} ${countdown(bed.pauseLeft)} ${size} ${nurse} ${offline} ${this.calls.lacksNurse(bed)}`;
    // Ages move on by themselves, but a bed that sends each second need not be drawn twice in it.
    if (key === this.#drawn?.key && Math.abs(now() - this.#drawn.at) < 1.2 * SECOND) return;
    this.#drawn = { key, at: now() };

    const line = bed.headline;
    const status = line ? captionOf(line) : statusOf(bed);
    signal(this.#head, line);
    setAttribute(this.element, "data-priority", bed.lines[0]?.priority);
    this.#label.update(bed.label);
    show(this.#nurse, nurse && !status && !samePerson(nurse, this.calls.person));
    show(this.#nurse.firstChild, offline);
    setText(this.#nurse.lastChild, nurse ?? "");
    setText(this.#mark, line ? MARK[line.priority] : "");
    setText(this.#message, status || checking(bed));
    setAttribute(this.#message, "data-pending", !status);
    setText(this.#others, bed.lines.length > 1 ? `+${bed.lines.length - 1}` : "");
    show(this.#pause, bed.pauseLeft);
    setText(this.#pause.lastChild, countdown(bed.pauseLeft));

    const notes = notesOf(bed, this.calls);
    this.#notes.update(notes);
    this.element.style.setProperty("--notes", notes.length);

    const [large, rest] = arrange(bed);
    // Notes take room from the sparklines, which must then be drawn again.
    size += ` ${notes.length}`;
    this.#large.update(large.map((parameter) => ({ ...parameter, bed, size })));
    this.#rest.update(rest.map((parameter) => ({ ...parameter, bed })));
  }
}

class Place extends Readout {
  #sparkline = new Sparkline();

  constructor(parameter) {
    super(parameter);
    this.element.append(this.#sparkline.element);
  }

  update({ bed, size }) {
    super.update({ bed });
    this.#sparkline.update(bed, this.names.findLast((name) => bed.signals.has(name)) ?? this.names[0], size);
  }
}
