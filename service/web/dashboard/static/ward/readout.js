// One parameter's numbers: the filtered value large, the raw one beside it, and whether to believe them.

import { colourOf, figure, isEpisodic, isValid, parameterOf, shortName, variable } from "../core/catalogue.js";
import { MINUTE } from "../core/clock.js";
import { h, setAttribute, setText, show } from "../core/dom.js";
import { duration } from "../core/format.js";
import { icon } from "../core/icons.js";
import { isBeyond, isLimit } from "../core/wording.js";

// After this an old number is taken away.
const EXPIRED = 5 * MINUTE;
// A filter is lagging when a raw reading in alarm is worse than it by this many margins.
const LAGGING = 3;
// A longer pressure is set smaller.
const USUAL_PRESSURE = "120/65(85)";

/** The youngest of a parameter's signals, if it has any. */
export function youngest(bed, names) {
  return names
    .map((name) => bed.signals.get(name))
    .filter(Boolean)
    .sort((a, b) => a.age - b.age)[0];
}

/** Whether it has had a valid reading lately. One missing reading does not count against it. */
export function isLive(bed, names) {
  return names.some((name) => {
    const signal = bed.signals.get(name);
    return signal?.validAt > 0 && !signal.isOld(isEpisodic(name), signal.time - signal.validAt);
  });
}

const hasValue = (bed, name) => isValid(name, bed.signals.get(name)?.raw);

/** Where raw readings ring and the filter has not followed yet, the large number must not be the reassuring one. */
function ringsOnRaw(bed, alarm) {
  const signal = bed.signals.get(alarm.variable);
  if (!isLimit(alarm) || signal?.raw == null || !isBeyond(alarm, signal.raw)) return false;
  const worse = alarm.condition === "low" ? signal.filtered - signal.raw : signal.raw - signal.filtered;
  return !isBeyond(alarm, signal.filtered) || worse > LAGGING * variable(alarm.variable).margin;
}

function limitsText({ low = null, high = null, extreme_low = null, extreme_high = null } = {}) {
  const [from, to] = [low ?? extreme_low, high ?? extreme_high];
  if (from === null) return to === null ? "" : `≤${to}`;
  return to === null ? `≥${from}` : `${from}–${to}`;
}

export class Readout {
  #limits = h("span.limits");
  #aside = h("span.aside");
  #large = h("span.large");
  #mean = h("span.mean");
  #arrow = h("span.arrow", { role: "img", hidden: true }, icon("rising"));

  constructor({ names }) {
    const key = parameterOf(names[0]);
    this.names = names;
    const caption = [
      h("b", {}, shortName(key)),
      h("span.unit", {}, variable(names[0]).unit),
      this.#limits,
      this.#aside,
    ];
    const value = h("div.value", {}, this.#large, this.#mean, this.#arrow);
    this.element = h("div.readout", { "data-parameter": key }, h("div.caption", {}, caption), value);
    this.element.classList.toggle("pressure", names.length > 1);
    this.element.style.setProperty("--colour", colourOf(key));
  }

  update({ bed }) {
    const { names, element } = this;
    const episodic = isEpisodic(names[0]);
    const signal = youngest(bed, names);
    const old = !signal || signal.isOld(episodic);
    const alarms = bed.ongoing.filter((alarm) => names.includes(alarm.variable));
    // A block is filtered as one, so a pulse lags with its heart rate.
    const { block } = variable(names[0]);
    const lags = (alarm) => variable(alarm.variable).block === block && ringsOnRaw(bed, alarm);
    const onRaw = !episodic && names.some((name) => hasValue(bed, name)) && bed.ongoing.some(lags);

    // A part that stopped before the others is left out.
    const parts = names.map((name) => [name, bed.signals.get(name)]);
    const current = (part) => part && (old ? episodic || part.age < EXPIRED : !part.isOld(episodic));
    const texts = (pick) => parts.map(([name, part]) => (current(part) && pick(name, part)) || "––");
    const raw = texts((name, part) => part.raw !== null && figure(name, part.raw));
    const level = texts((name, part) => hasValue(bed, name) && figure(name, part.filtered ?? part.raw));
    const [large, small] = onRaw ? [raw, level] : [level, raw];
    const pair = (each) => each.slice(0, 2).join("/");
    const blank = large.every((text) => text === "––");

    setText(this.#large, blank ? "––" : pair(large));
    setText(this.#mean, names.length > 1 && !blank ? `(${large[2]})` : "");
    const length = this.#large.textContent.length + this.#mean.textContent.length;
    if (names.length > 1) element.style.setProperty("--fit", Math.min(USUAL_PRESSURE.length / length, 1));
    const standby = bed.isOnStandby(names[0]);
    if (standby) setText(this.#aside, "standby");
    else if (old || episodic) setText(this.#aside, signal ? `${duration(signal.age)} ${old ? "old" : "ago"}` : "");
    else setText(this.#aside, `${onRaw ? "filtered" : "raw"} ${pair(small)}`);
    setText(this.#limits, limitsText(bed.patient.limits[names[0]]));

    const pending = !old && !alarms.length && parts.some(([, part]) => current(part) && part.pending);
    const direction = old || blank ? null : (bed.trends[names.at(-1)] ?? bed.trends[names[0]])?.direction;
    show(this.#arrow, direction === "rising" || direction === "falling");
    setAttribute(this.#arrow, "aria-label", direction);
    setAttribute(element, "data-state", blank ? "blank" : old ? "old" : pending ? "pending" : "live");
    setAttribute(element, "data-standby", standby);
    setAttribute(element, "data-priority", alarms[0]?.priority);
  }
}
