// A lane for each parameter on one time axis, and pointing, dragging and keys on them.

import { figure, isEpisodic, parameters, shortName } from "../core/catalogue.js";
import { MINUTE, now, SECOND } from "../core/clock.js";
import { h, Keyed, show } from "../core/dom.js";
import { moment } from "../core/format.js";
import { isLive, Readout } from "../ward/readout.js";
import { drawTimeAxis, LEFT, Plot, RIGHT } from "./plot.js";

const LEAST_DRAG = 8;
const KEYS = {
  ArrowLeft: (span) => span.pan(-0.25),
  ArrowRight: (span) => span.pan(0.25),
  "+": (span) => span.zoom(0.5),
  "=": (span) => span.zoom(0.5),
  "-": (span) => span.zoom(2),
  End: (span) => span.set(span.length),
};

class Lane {
  canvas = h("canvas", { role: "img" });

  constructor(parameter) {
    this.parameter = parameter;
    this.readout = new Readout(parameter);
    this.canvas.ariaLabel = `${shortName(parameter.key)}: raw and filtered values, with limits and alarms`;
    this.element = h("div.lane", {}, this.canvas, this.readout.element);
  }

  update({ bed, minor }) {
    this.element.classList.toggle("minor", minor);
    show(this.readout.element.lastChild, bed);
    if (bed) this.readout.update({ bed });
  }
}

function dischargeMark({ key }) {
  const element = h("div.discharge-mark", {}, h("span", {}, `Discharged ${moment(key, false)}`));
  return { element, update: ({ x }) => (element.style.left = `${x}px`) };
}

export class Charts {
  #axis = h("canvas.time-axis", { "aria-hidden": "true" });
  #lanes = new Keyed(h("div.lane-list", {}, this.#axis), (parameter) => new Lane(parameter));
  #cursor = h("div.cursor", { hidden: true });
  #marks = new Keyed(h("div"), dischargeMark);
  #tip = h("div.tip", { hidden: true });
  #pointer = null;
  #pressed = null;
  #drawn = null;

  constructor(span, record) {
    Object.assign(this, { span, record });
    const attributes = {
      tabindex: 0,
      role: "group",
      "aria-label": "Charts. Left and right arrows move in time, plus and minus zoom, End returns to the present.",
      onpointerdown: (event) => this.#press(event),
      onpointermove: (event) => this.#point(event),
      onpointerup: (event) => this.#release(event),
      onpointercancel: () => this.#leave(),
      onpointerleave: (event) => event.pointerType === "mouse" && this.#leave(),
      onwheel: (event) => this.#wheel(event),
      onkeydown: (event) => this.#key(event),
    };
    this.element = h("div.lanes.card", attributes, this.#lanes.parent, this.#marks.parent, this.#cursor, this.#tip);
  }

  draw(bed) {
    const { record, span, element } = this;
    const { clientWidth, clientHeight } = element;
    const key = `${record.version} ${bed?.version} ${Math.floor(now() / SECOND)} ${clientWidth} ${clientHeight}`;
    if (key === this.#drawn) return;
    this.#drawn = key;

    const { ours, monitor } = record.episodes();
    const limits = bed?.patient.limits ?? {};
    const rang = (name) => [...ours, ...monitor].some((alarm) => alarm.variable === name);
    // The pulse repeats the heart rate, unless it stands in for it.
    const needed = (name) => name !== "PULSE" || rang(name) || !bed || !isLive(bed, ["HR"]);
    const names = [...new Set([...(bed?.names ?? []), ...record.traces.keys()])].filter(needed);
    const minor = (each) =>
      each.names.every((name) => isEpisodic(name) || !Object.values(limits[name] ?? {}).some(Boolean));
    this.#lanes.update(parameters(names).map((each) => ({ ...each, bed, minor: minor(each) })));

    const scene = {
      traces: record.traces,
      grain: record.grain,
      periods: record.periods(),
      from: span.from,
      to: span.to,
    };
    for (const { canvas, parameter } of this.#lanes.parts.values()) {
      const own = (alarm) =>
        alarm.variable === null || alarm.source === "device" || parameter.names.includes(alarm.variable);
      new Plot(canvas, {
        ...scene,
        names: parameter.names,
        ours: ours.filter(own),
        monitor: monitor.filter(own),
      }).draw();
    }
    drawTimeAxis(this.#axis, scene.from, scene.to);
    const across = (time) => LEFT + ((time - scene.from) / span.length) * (this.#axis.clientWidth - LEFT - RIGHT);
    const discharges = record.discharges.filter((time) => time >= scene.from && time <= scene.to);
    this.#marks.update(discharges.map((time) => ({ key: time, x: across(time) })));
    // The data under a resting pointer moves on, or has only now arrived.
    if (this.#pointer) this.#point(this.#pointer);
  }

  /** Where a pointer is, kept within the plots: in pixels of this element, and in time. */
  #locate(event) {
    const { left, width } = this.#axis.getBoundingClientRect();
    const x = Math.min(Math.max(event.clientX - left, LEFT), width - RIGHT);
    const time = this.span.from + ((x - LEFT) / (width - LEFT - RIGHT)) * this.span.length;
    return { x, time, inside: x === event.clientX - left, late: x > width / 2 };
  }

  #press(event) {
    if (event.button !== 0 || !this.#locate(event).inside) return;
    this.#pressed = this.#locate(event);
    this.element.setPointerCapture(event.pointerId);
    this.#point(event);
  }

  #point(event) {
    this.#pointer = event;
    const { x, time, inside, late } = this.#locate(event);
    const start = this.#pressed?.x ?? x;
    for (const each of [this.#cursor, this.#tip]) show(each, inside || this.#pressed);
    Object.assign(this.#cursor.style, { left: `${Math.min(x, start)}px`, width: `${Math.abs(x - start)}px` });
    Object.assign(this.#tip.style, { left: `${x}px`, translate: late ? "calc(-100% - 14px)" : "14px" });
    const rows = parameters([...this.record.traces.keys()]).flatMap(({ names }) =>
      names.map((name) => this.#row(name, time)),
    );
    const head = h("tr", {}, h("th", {}, moment(time)), h("th", {}, "Filtered"), h("th", {}, "Raw"));
    this.#tip.replaceChildren(h("table", {}, head, rows));
  }

  #row(name, at) {
    const { time = [], raw, filtered } = this.record.traces.get(name) ?? {};
    const distance = (i) => Math.abs(time[i] - at);
    const i = time.reduce((best, _, each) => (distance(each) < distance(best) ? each : best), 0);
    const near = Math.max(isEpisodic(name) ? MINUTE : 2 * SECOND, this.span.length / 200);
    if (!(distance(i) <= near)) return null;
    const cells = [filtered[i], raw[i]].map((value) => h("td", {}, value === null ? "–" : figure(name, value)));
    return h("tr", {}, h("td", {}, shortName(name)), cells);
  }

  #release(event) {
    const [start, end] = [this.#pressed, this.#locate(event)];
    this.#pressed = null;
    if (!start || Math.abs(end.x - start.x) < LEAST_DRAG) return;
    this.#leave();
    this.span.set(Math.abs(end.time - start.time), Math.max(start.time, end.time));
  }

  #leave() {
    this.#pointer = this.#pressed = null;
    for (const each of [this.#cursor, this.#tip]) show(each, false);
  }

  // A pinch on a touchpad comes as a wheel with Ctrl.
  #wheel(event) {
    if (!event.ctrlKey) return;
    event.preventDefault();
    this.span.zoom(Math.exp(Math.max(Math.min(event.deltaY, 50), -50) / 150), this.#locate(event).time);
  }

  #key(event) {
    if (!Object.hasOwn(KEYS, event.key) || event.ctrlKey || event.metaKey || event.altKey) return;
    event.preventDefault();
    KEYS[event.key](this.span);
  }
}
