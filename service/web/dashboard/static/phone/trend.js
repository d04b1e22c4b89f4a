// The last ten minutes of the reading behind a call, drawn from what the phone already holds.

import { Plot } from "../bed/plot.js";
import { SLOT, SLOTS } from "../core/bed.js";
import { shortName } from "../core/catalogue.js";
import { now, SECOND, Stopwatch } from "../core/clock.js";
import { h, setAttribute, setText, show } from "../core/dom.js";

/** A signal's slots as a trace. Each gives two points, so that both of its raw extremes are drawn. */
function traceOf(signal) {
  const trace = { time: [], raw: [], filtered: [] };
  for (const { slot, low, high, level } of signal.recent(Math.floor(now() / SLOT))) {
    trace.time.push(slot * SLOT, (slot + 0.1) * SLOT);
    trace.raw.push(low, high);
    trace.filtered.push(level, level);
  }
  if (signal.raw !== null && signal.time > trace.time.at(-1)) {
    for (const column of Object.keys(trace)) trace[column].push(signal[column]);
  }
  return trace;
}

export class Trend {
  #canvas = h("canvas", { role: "img" });
  #caption = h("figcaption", {}, "Last 10 minutes");
  #bed = null;
  #name = null;
  #key = null;
  #drawn = null;
  element = h("figure.trend", {}, this.#canvas, this.#caption);

  /** How long ago it was due to be drawn, which is negative if it is not. */
  get overdue() {
    return this.element.hidden ? -1 : (this.#drawn?.elapsed ?? Infinity) - SECOND;
  }

  /** Makes room for the chart. That is left to `draw`, so that the frame which shows a call does not wait for it. */
  update(bed, name) {
    [this.#bed, this.#name] = [bed, name];
    show(this.element, bed?.signals.has(name));
    const key = `${name} ${bed?.backfills} ${innerWidth}`;
    if (key !== this.#key) [this.#key, this.#drawn] = [key, null];
  }

  draw() {
    const [bed, name] = [this.#bed, this.#name];
    const signal = bed.signals.get(name);
    this.#drawn = new Stopwatch();
    if (!signal) return;
    const caption = `${shortName(name)}, last 10 minutes`;
    setText(this.#caption, caption);
    setAttribute(this.#canvas, "aria-label", caption);
    const span = { from: now() - SLOT * SLOTS, to: now() };
    const periods = [{ ...span, limits: bed.patient.limits }];
    const traces = new Map([[name, traceOf(signal)]]);
    // A call may come before the filter has followed, and its level line would then reassure.
    new Plot(this.#canvas, { ...span, names: [name], traces, grain: SLOT, periods, rawOnly: true }).draw();
  }
}
