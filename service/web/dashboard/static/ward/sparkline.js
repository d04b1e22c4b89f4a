// A variable's last ten minutes: the raw range as a faint band, and the filtered line over it.

import { SLOT, SLOTS } from "../core/bed.js";
import { colourOf, variable } from "../core/catalogue.js";
import { now, SECOND } from "../core/clock.js";
import { blankCanvas, h } from "../core/dom.js";

// The least height of the scale, in the variable's margins, so that noise does not look like a trend.
const LEAST_SPAN = 7;

let made = 0;

export class Sparkline {
  element = h("canvas.sparkline", { "aria-hidden": "true" });
  #drawn = null;
  // Sparklines move on in different seconds, as a frame that drew them all would hold up an alarm.
  #lag = (made++ * SECOND) % SLOT;

  update(bed, name, size) {
    const last = Math.floor((now() - this.#lag) / SLOT);
    const signal = bed.signals.get(name);
    const key = `${last} ${bed.backfills} ${size} ${Boolean(signal)}`;
    if (key === this.#drawn) return;
    this.#drawn = key;
    // After the frame's other changes, so that all the sparklines are measured in one layout.
    queueMicrotask(() => this.#draw(name, signal, last));
  }

  #draw(name, signal, last) {
    const { clientWidth: width, clientHeight: height } = this.element;
    if (!width || !height || !signal) return;
    const context = blankCanvas(this.element, width, height);
    const points = signal.recent(last).map((point) => ({ ...point, k: point.slot - (last - SLOTS + 1) }));
    const levels = points.map((point) => point.level);
    const [least, most] = [Math.min(...levels), Math.max(...levels)];
    const span = Math.max(most - least, LEAST_SPAN * variable(name).margin);
    const x = (k) => ((k + 0.5) * width) / SLOTS;
    const y = (value) => height / 2 - ((value - (least + most) / 2) / span) * (height - 3);
    const reach = Math.max(Math.ceil((2 * Math.min(...signal.gaps)) / SLOT), 1);

    context.fillStyle = context.strokeStyle = colourOf(name);
    context.globalAlpha = 0.22;
    for (const { k, low, high } of points) context.fillRect(x(k - 0.5), y(high), width / SLOTS, y(low) - y(high));
    Object.assign(context, { globalAlpha: 0.9, lineWidth: 1.4, lineJoin: "round" });
    context.beginPath();
    points.forEach(({ k, level }, n) =>
      context[n && k - points[n - 1].k <= reach ? "lineTo" : "moveTo"](x(k), y(level)),
    );
    context.stroke();
  }
}
