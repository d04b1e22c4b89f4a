// Drawing one parameter: raw and filtered against the limits, over a strip of our alarms and one of the monitor's.

import { colourOf, isEpisodic, isValid, parameterOf, shortName, variable } from "../core/catalogue.js";
import { SECOND } from "../core/clock.js";
import { blankCanvas } from "../core/dom.js";
import { timeTicks, valueTicks } from "./axes.js";

const TOP = 8;
const STRIP = 9;
const LINE = 11;
const FOOT = 2 * STRIP + 14;
const LEAST_SPAN = 8;

const style = getComputedStyle(document.documentElement);
const ink = (name) => style.getPropertyValue(`--${name}`);
const font = (size, weight = 400) => `${weight} ${size}px ${style.fontFamily}`;

/** Fonts differ from one machine to the next, so the margins are measured. */
function widthOf(text) {
  const context = Object.assign(document.createElement("canvas").getContext("2d"), { font: font(11, 600) });
  return Math.ceil(context.measureText(text).width);
}

export const LEFT = widthOf("38.5") + 12;
export const RIGHT = Math.max(widthOf("100.5 mean"), widthOf("Quietward")) + 8;

/** The parts of a pressure share a lane, so each has a tint, which its limits have too. */
function tint(name) {
  const mixed = { M: "35%, white", D: "65%, black" }[parameterOf(name) === name ? "" : name.at(-1)];
  return mixed ? `color-mix(in srgb, ${colourOf(name)} ${mixed})` : colourOf(name);
}

/** The scale holds the estimates, the ordinary limits and the last reading, and makes only so much room for raw spikes. */
function valueRange({ names, traces, periods, from, to }) {
  const [core, raws] = [[], []];
  for (const name of names) {
    const { time = [], raw, filtered } = traces.get(name) ?? {};
    time.forEach((at, i) => {
      if (at < from || at > to) return;
      raws.push(raw[i]);
      if (isValid(name, raw[i])) core.push(filtered[i] ?? raw[i]);
    });
    const last = raw?.[time.findLastIndex((at) => at >= from && at <= to)];
    if (isValid(name, last)) core.push(last);
    for (const { limits } of periods) core.push(limits[name]?.low, limits[name]?.high);
  }
  const extent = (values) => values.reduce(([a, b], v) => [Math.min(a, v), Math.max(b, v)], [Infinity, -Infinity]);
  let [low, high] = extent(core.filter((value) => value != null));
  if (low > high) return [0, 100];
  const room = Math.max(high - low, LEAST_SPAN * variable(names[0]).margin);
  const [least, most] = extent(raws);
  [low, high] = [Math.max(Math.min(low, least), low - room * 0.4), Math.min(Math.max(high, most), high + room * 0.4)];
  const padding = Math.max((room - (high - low)) / 2, 0) + room * 0.08;
  return [low - padding, high + padding];
}

/** How far apart two points may be and still be joined. A gap in the data must look like one. */
function reach(time, grain) {
  const gaps = time
    .slice(1)
    .map((at, i) => at - time[i])
    .sort((a, b) => a - b);
  return Math.max(4 * SECOND, 2 * grain, 2.5 * Math.min(gaps[gaps.length >> 1] ?? 0, 60 * SECOND));
}

export class Plot {
  /**
   * `scene` is { names, traces, grain, periods, from, to }. With `ours` and `monitor` their alarms are drawn in strips,
   * and with `rawOnly` the filtered line is left out.
   */
  constructor(canvas, scene) {
    const { clientWidth: width, clientHeight: height } = canvas;
    Object.assign(this, scene, {
      context: blankCanvas(canvas, width, height),
      right: width - RIGHT,
      bottom: height - (scene.ours ? FOOT : TOP),
    });
    [this.low, this.high] = valueRange(scene);
  }

  x(time) {
    return LEFT + ((time - this.from) / (this.to - this.from)) * (this.right - LEFT);
  }

  y(value) {
    return this.bottom - ((value - this.low) / (this.high - this.low)) * (this.bottom - TOP);
  }

  draw() {
    const { context } = this;
    context.textBaseline = "middle";
    this.#grid();
    if (this.ours) this.#strips();
    for (const period of this.periods) this.#limitLines(period);
    if (this.periods.length) this.#limitLabels(this.periods.at(-1));
    context.beginPath();
    context.rect(LEFT, TOP, this.right - LEFT, this.bottom - TOP);
    context.save();
    context.clip();
    const traced = this.names.filter((name) => this.traces.has(name));
    const episodic = isEpisodic(this.names[0]);
    if (episodic || this.rawOnly) {
      for (const name of traced) this.#line(name, "raw", tint(name), episodic ? 5 : 1.5);
    } else {
      for (const name of traced) this.#line(name, "raw", ink("raw"), 1);
      for (const name of traced) this.#line(name, "filtered", tint(name), 2);
    }
    context.restore();
    this.#peaks();
  }

  #text(text, x, y, colour, align, weight) {
    Object.assign(this.context, { fillStyle: colour, textAlign: align, font: font(11, weight) });
    this.context.fillText(text, x, y);
  }

  #box(colour, alpha, ...rectangle) {
    Object.assign(this.context, { fillStyle: colour, globalAlpha: alpha });
    this.context.fillRect(...rectangle);
    this.context.globalAlpha = 1;
  }

  #grid() {
    for (const { time } of timeTicks(this.from, this.to, this.right - LEFT)) {
      this.#box(ink("rule"), 0.55, Math.round(this.x(time)), TOP, 1, this.bottom - TOP);
    }
    for (const value of valueTicks(this.low, this.high, (this.bottom - TOP) / 20)) {
      this.#box(ink("rule"), 0.55, LEFT, Math.round(this.y(value)), this.right - LEFT, 1);
      this.#text(value, LEFT - 8, this.y(value), ink("soft"), "right");
    }
  }

  #strips() {
    const [upper, lower] = [this.bottom + 5, this.bottom + 8 + STRIP];
    for (const [label, y] of [
      ["Quietward", upper],
      ["Monitor", lower],
    ]) {
      this.#box(ink("raised"), 1, LEFT, y, this.right - LEFT, STRIP);
      this.#text(label, this.right + 6, y + STRIP / 2, ink("soft"), "left");
    }
    const paint = ({ start, end }, colour, y, shade) => {
      const [left, right] = [Math.max(this.x(start), LEFT), Math.min(this.x(end), this.right)];
      const width = Math.max(right - left, 3);
      this.#box(colour, 1, left, y, width, STRIP);
      this.#box(colour, shade, left, TOP, width, this.bottom - TOP);
    };
    for (const alarm of this.monitor)
      paint(alarm, ink(alarm.spared ? "spared" : "monitor"), lower, alarm.spared ? 0.13 : 0);
    for (const priority of ["low", "medium", "high"]) {
      const shade = priority === "high" ? 0.2 : 0.11;
      for (const alarm of this.ours) if (alarm.priority === priority) paint(alarm, ink(priority), upper, shade);
    }
  }

  /** The limits of a period that lie within the scale, highest first. */
  #visible({ limits }) {
    const names = this.bottom - TOP < 5 * LINE ? this.names.slice(0, 1) : this.names;
    return names
      .flatMap((name) => Object.entries(limits[name] ?? {}).map(([kind, value]) => ({ name, kind, value })))
      .filter(({ value }) => value !== null && value >= this.low && value <= this.high)
      .map((limit) => ({
        ...limit,
        y: Math.round(this.y(limit.value)) + 0.5,
        extreme: limit.kind.startsWith("extreme"),
      }))
      .sort((a, b) => b.value - a.value);
  }

  #limitLines(period) {
    const { context } = this;
    context.save();
    for (const { name, y, extreme } of this.#visible(period)) {
      Object.assign(context, { strokeStyle: tint(name), lineWidth: 1, globalAlpha: 0.7 });
      context.setLineDash(extreme ? [1, 3] : [7, 5]);
      context.beginPath();
      context.moveTo(this.x(period.from), y);
      context.lineTo(this.x(period.to), y);
      context.stroke();
    }
    context.restore();
  }

  #limitLabels(period) {
    const visible = this.#visible(period);
    let above = -Infinity;
    for (const { name, value, y, extreme } of visible) {
      // A crowded label moves down; an extreme limit's gives way instead.
      if (extreme && visible.some((other) => other.value !== value && Math.abs(other.y - y) < LINE)) continue;
      above = Math.max(y, above + LINE);
      const part = this.names.length > 1 ? shortName(name).split(" ")[1] : "";
      this.#text(`${value} ${part}`, this.right + 6, above, tint(name), "left", extreme ? 400 : 600);
    }
  }

  #line(name, column, strokeStyle, lineWidth) {
    const { context } = this;
    const { time, [column]: values } = this.traces.get(name);
    const joined = isEpisodic(name) ? 0 : reach(time, this.grain);
    Object.assign(context, { strokeStyle, lineWidth, lineJoin: "round", lineCap: "round" });
    context.beginPath();
    values.forEach((value, i) => {
      if (value === null) return;
      const [x, y] = [this.x(time[i]), this.y(value)];
      // Begun a hair to the left, a lone point is drawn as a dot.
      if (!i || values[i - 1] === null || time[i] - time[i - 1] > joined) context.moveTo(x - 0.1, y);
      context.lineTo(x, y);
    });
    context.stroke();
  }

  /** Raw readings beyond the scale are given in figures. */
  #peaks() {
    for (const [sign, edge, y, arrow] of [
      [1, this.high, TOP + 5, "▲"],
      [-1, this.low, this.bottom - 6, "▼"],
    ]) {
      const peaks = this.names.flatMap((name) => {
        const { time = [], raw } = this.traces.get(name) ?? {};
        const beyond = (at, i) => sign * raw[i] > sign * edge && at >= this.from && at <= this.to;
        return time.flatMap((at, i) => (beyond(at, i) ? [{ x: this.x(at), value: raw[i] }] : []));
      });
      const labelled = [];
      for (const { x, value } of peaks.sort((a, b) => sign * (b.value - a.value))) {
        if (labelled.some((other) => Math.abs(other - x) < 60)) continue;
        labelled.push(x);
        const before = x > this.right - 50;
        this.#text(`${arrow}${Math.round(value)}`, x + (before ? -9 : 9), y, ink("text"), before ? "right" : "left");
      }
    }
  }
}

export function drawTimeAxis(canvas, from, to) {
  const { clientWidth: width, clientHeight: height } = canvas;
  const context = blankCanvas(canvas, width, height);
  Object.assign(context, { fillStyle: ink("soft"), font: font(12), textAlign: "center", textBaseline: "middle" });
  for (const { time, label } of timeTicks(from, to, width - LEFT - RIGHT)) {
    context.fillText(label, LEFT + ((time - from) / (to - from)) * (width - LEFT - RIGHT), height / 2);
  }
}
