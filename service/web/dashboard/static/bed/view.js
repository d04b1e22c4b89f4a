// One bed: why each alarm rang or did not, and what staff can do about it.

import { between, request } from "../core/api.js";
import { HOUR, MINUTE } from "../core/clock.js";
import { download, h, legend, segmented, setAttribute, setText, show } from "../core/dom.js";
import { countdown, moment } from "../core/format.js";
import { button, icon, repeatButton } from "../core/icons.js";
import { href } from "../core/routes.js";
import { recall, remember } from "../core/view-state.js";
import { joined } from "../core/wording.js";
import { attempt, warn } from "../shell/toasts.js";
import { statusOf } from "../ward/tile.js";
import { Charts } from "./charts.js";
import { Controls } from "./controls.js";
import { DeviceLog } from "./device-log.js";
import { Episodes } from "./episodes.js";
import { Record } from "./record.js";
import { Span } from "./span.js";
import { Summary } from "./summary.js";

const LENGTHS = [...[5, 15].map((n) => [n * MINUTE, `${n} min`]), ...[1, 6, 24, 72].map((n) => [n * HOUR, `${n} h`])];
const LEGEND = { filtered: "Filtered", raw: "Raw", limit: "Limits at the time", rang: "Rang", spared: "Spared" };

export class BedView {
  #title = h("h1", { tabindex: -1 });
  #subtitle = h("span.soft");
  #status = h("strong.bed-status");
  #range = h("span.range");
  #lengths = segmented("Span", LENGTHS, (length) => this.span.set(length, this.span.to));
  #later = repeatButton("forward", "Later", () => this.span.pan(0.5));
  #present = h("button", { onclick: () => this.span.set(this.span.length) }, "Now");
  #stays = h("button", { onclick: () => this.#toggleStays() });
  #bed = undefined;

  /** `at` is a time to open on, or NaN for the present. */
  constructor(app, patient, at) {
    Object.assign(this, { app, patient, station: app.station });
    const kept = recall("span", null);
    this.span = new Span(() => {
      const { length, live, to } = this.span;
      remember("span", { length, end: live ? null : to, earlier: this.record.showsEarlierStays });
      this.record.reload();
      app.changed();
    });
    this.record = new Record(this.station, patient, this.span, app.changed);
    this.record.showsEarlierStays = kept?.earlier ?? Boolean(at);
    if (kept) this.span.set(kept.length, kept.end);
    else if (at) this.span.set(this.span.length, at + this.span.length / 2);
    this.station.listener = (message) => this.record.hear(message);
    this.parts = [
      new Controls(app),
      new Summary(this.station.calls),
      new Charts(this.span, this.record),
      new Episodes(this.span, this.record),
    ];
    const [controls, summary, charts, episodes] = this.parts.map((part) => part.element);
    this.deviceLog = new DeviceLog(this.station, patient);
    episodes.append(this.deviceLog.element);
    const back = h(
      "a.button.square",
      { href: href({ ward: this.station.ward }), "aria-label": "Back to the ward" },
      icon("back"),
    );
    const head = h(
      "div.toolbar.bed-head",
      {},
      back,
      this.#title,
      this.#subtitle,
      this.#status,
      h("span.spacer"),
      controls,
    );
    this.back = () => back.click();
    this.element = h("div.bed", {}, head, summary, this.#toolbar(), charts, episodes);
  }

  #toolbar() {
    return h(
      "div.toolbar.bed-tools",
      {},
      this.#lengths.element,
      repeatButton("minus", "Zoom out", () => this.span.zoom(2)),
      repeatButton("plus", "Zoom in", () => this.span.zoom(0.5)),
      repeatButton("back", "Earlier", () => this.span.pan(-0.5)),
      this.#later,
      this.#present,
      this.#stays,
      this.#range,
      h("span.spacer"),
      legend(LEGEND),
      button("download", "Export CSV", () => attempt("export", () => this.#export())),
    );
  }

  #toggleStays() {
    this.record.showsEarlierStays = !this.record.showsEarlierStays;
    this.span.moved();
  }

  focus() {
    this.#title.focus();
  }

  tick() {
    this.record.tick();
    this.deviceLog.tick();
  }

  close() {
    this.station.listener = null;
  }

  draw() {
    const bed = this.station.beds.get(this.patient);
    if (bed !== this.#bed) {
      this.#bed = bed;
      this.record.traces.clear();
      this.record.reload();
    }
    show(this.#stays, bed && this.record.discharges.length);
    setText(this.#stays, this.record.showsEarlierStays ? "Hide earlier stay" : "Show earlier stay");
    const absent = this.station.signalLink.synchronised ? "Not being monitored" : "";
    const paused = bed?.pauseLeft && `Sound paused ${countdown(bed.pauseLeft)}`;
    setText(this.#title, bed?.label ?? this.patient);
    const { nurse, backup } = (bed && this.station.calls.assignmentOf(bed)) ?? {};
    setText(this.#subtitle, joined(bed?.patient.bed && this.patient, nurse, backup && `backup ${backup}`));
    setText(this.#status, bed ? [statusOf(bed), paused].filter(Boolean).join(" · ") : absent);
    this.#drawSpan();
    for (const part of this.parts) part.draw(bed);
  }

  #drawSpan() {
    const { span, record } = this;
    const problem = record.problems.history ?? record.problems.logs;
    const range = span.live ? "" : `Looking back: ${moment(span.from)} to ${moment(span.to)}`;
    setText(this.#range, problem ? `History is incomplete: ${problem}` : range);
    this.#lengths.mark(span.length);
    for (const each of [this.#later, this.#present]) setAttribute(each, "disabled", span.live);
    this.#present.classList.toggle("primary", !span.live);
  }

  async #export() {
    const query = { ...between(this.span.from, this.span.to), format: "csv", stay: this.record.stay };
    const path = this.station.path("patients", this.patient, "history");
    const { body } = await request("GET", path, { query, read: "blob", seconds: 120 });
    const lines = (await body.slice(0, 20_000).text()).trim().split("\n");
    if (lines.length < 2) return warn("Nothing to export: this span has no readings.");
    download(`${this.station.ward}_${this.patient}_${query.from.slice(0, 19).replaceAll(":", "")}Z.csv`, body);
  }
}
