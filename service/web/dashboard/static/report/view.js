// How often the ward was called, against the conventional monitor, and who answered.

import { between, get, refusal } from "../core/api.js";
import { isKnown, shortName } from "../core/catalogue.js";
import { Chore, HOUR, MINUTE, now, SECOND } from "../core/clock.js";
import { h, legend, segmented, setText } from "../core/dom.js";
import { count, moment, plural, rate } from "../core/format.js";
import { href } from "../core/routes.js";
import { recall, remember } from "../core/view-state.js";
import { Answers } from "./answers.js";
import { barTable, hourChart } from "./bars.js";
import { Log } from "./log.js";
import { TrialPanel } from "./trial.js";

const LENGTHS = [...[1, 8, 24, 72].map((n) => [n * HOUR, `${n} h`]), [168 * HOUR, "7 d"]];
const LEGEND = { monitor: "Modelled monitor", calls: "Quietward" };

function stat(kind, title, value, note) {
  return h(`div.card.stat.${kind}`, {}, h("span", {}, title), h("strong", {}, value), h("span.soft", {}, note));
}

/** All of Quietward's calls count against it, though the monitor is not charged for technical ones. */
function stats(report) {
  const { calls, monitor_calls: monitor, bed_days: days } = report;
  const { limit, other, spared } = report.total;
  const saving = Math.round(100 * (1 - calls / monitor));
  const difference = monitor ? `${Math.abs(saving)}% ${saving < 0 ? "more" : "fewer"}` : "–";
  const watched = days < 1 ? `${(days * 24).toFixed(1)} bed-hours` : `${days.toFixed(1)} bed-days`;
  return [
    stat(
      "calls",
      "Calls a bed-day",
      rate(report.calls_per_bed_day),
      `${plural(calls, "call")} in ${watched}, from ${count(limit)} limit and ${count(other)} other alarms`,
    ),
    stat(
      "monitor",
      "Modelled monitor",
      rate(report.monitor_calls_per_bed_day),
      `${plural(monitor, "call")} by a model with the same limits, not the real monitor`,
    ),
    stat("saving", "Difference", difference, "calls than the model, counting technical ones"),
    stat("spared", "Spared", count(spared), "of the model's alarms had none of Quietward's on"),
  ];
}

/** The service's own alarms have a key in place of a variable. They are counted together with those of whole feeds. */
function byVariable(variables) {
  const rest = variables.filter(({ variable }) => !isKnown(variable));
  const sum = (key) => [key, rest.reduce((total, counts) => total + counts[key], 0)];
  const other = { label: "Other", ...Object.fromEntries(["calls", "monitor_calls"].map(sum)) };
  const named = variables.filter(({ variable }) => isKnown(variable));
  return [...named.map((each) => ({ ...each, label: shortName(each.variable) })), ...(rest.length ? [other] : [])];
}

export class ReportView {
  #length = recall("length", 8 * HOUR);
  #lengths = segmented("Span", LENGTHS, (length) => this.#choose(length));
  #title = h("h1", { tabindex: -1 }, "Report");
  #range = h("span.soft", {}, "Loading…");
  #stats = h("div.stats");
  #slots = { hours: h("div.hour-slot"), variables: h("div.scroll", { tabindex: 0 }), beds: h("div.scroll") };
  #failed = false;
  #drawn = null;
  #refresh = new Chore(() => this.#load());

  constructor(app) {
    Object.assign(this, { app, station: app.station, log: new Log(app.station), answers: new Answers(app.station) });
    const panel = (name, title) => h(`section.card.panel.by-${name}`, {}, h("h2", {}, title), this.#slots[name]);
    const head = h(
      "div.toolbar",
      {},
      this.#title,
      this.#lengths.element,
      this.#range,
      h("span.spacer"),
      legend(LEGEND),
    );
    const panels = [
      panel("hours", "Calls by hour"),
      panel("variables", "Calls by variable"),
      panel("beds", "Calls by bed"),
    ];
    this.trial = new TrialPanel(app);
    const top = [head, this.trial.element, this.#stats];
    this.element = h("div.report", {}, top, panels, this.answers.element, this.log.element);
  }

  focus() {
    this.#title.focus();
  }

  tick() {
    this.trial.tick();
    this.#refresh.every(this.#failed ? 5 * SECOND : this.#length > 24 * HOUR ? 5 * MINUTE : 30 * SECOND);
  }

  draw() {
    this.#lengths.mark(this.#length);
  }

  #choose(length) {
    this.#length = length;
    remember("length", length);
    this.#refresh.hurry();
    this.app.tick();
    this.app.changed();
  }

  async #load() {
    const to = now() + 2 * SECOND;
    const from = to - this.#length;
    try {
      const [report] = await Promise.all([
        get(this.station.path("report"), between(from, to)),
        this.log.load(from, to),
        this.answers.load(from, to),
      ]);
      this.#show(report);
      this.#failed = false;
      const patients = plural(new Set(report.beds.flatMap((each) => each.patients)).size, "patient");
      setText(this.#range, `${moment(from, false)} to ${moment(to, false)} · ${patients}`);
    } catch (error) {
      this.#failed = true;
      setText(this.#range, `Out of date: ${refusal(error).message}`);
    }
    this.#range.className = this.#failed ? "error" : "soft";
  }

  #show(report) {
    const { hours, variables, beds } = report;
    const key = JSON.stringify([hours, beds]);
    if (key === this.#drawn) return;
    this.#drawn = key;
    const { station } = this;
    const link = (patient) => patient !== null && href({ ward: station.ward, patient });
    const noisiest = (rows) => rows.sort((a, b) => b.calls - a.calls || b.monitor_calls - a.monitor_calls);
    const byBed = beds.map((each) => ({ ...each, label: each.bed ?? station.labelOf(each), link: link(each.patient) }));
    this.#stats.replaceChildren(...stats(report));
    this.#slots.hours.replaceChildren(hourChart(hours));
    this.#slots.variables.replaceChildren(barTable("Variable", noisiest(byVariable(variables))));
    this.#slots.beds.replaceChildren(barTable("Bed", noisiest(byBed)));
  }
}
