// The ward's alarms against the conventional monitor's.

import { between, get, refusal } from "../core/api.js";
import { shortName } from "../core/catalogue.js";
import { Chore, HOUR, MINUTE, now, SECOND } from "../core/clock.js";
import { h, legend, segmented, setText } from "../core/dom.js";
import { count, moment, plural } from "../core/format.js";
import { href } from "../core/routes.js";
import { barTable, hourChart } from "./bars.js";
import { Log } from "./log.js";

const LENGTHS = [...[1, 8, 24, 72].map((n) => [n * HOUR, `${n} h`]), [168 * HOUR, "7 d"]];
const LEGEND = { monitor: "Conventional monitor", limit: "Quietward, limit", other: "Quietward, technical and trend" };

function stat(kind, title, value, note) {
  return h(`div.card.stat.${kind}`, {}, h("span", {}, title), h("strong", {}, value), h("span.soft", {}, note));
}

/** All of Quietward's alarms count against it, though the monitor is not charged for technical ones. */
function stats({ limit, other, monitor, spared }) {
  const saving = Math.round(100 * (1 - (limit + other) / monitor));
  const difference = monitor ? `${Math.abs(saving)}% ${saving < 0 ? "more" : "fewer"}` : "–";
  return [
    stat("monitor", "Conventional monitor", count(monitor), "alarms on raw readings, at the same limits"),
    stat("limit", "Quietward", count(limit + other), `${count(limit)} limit, ${count(other)} technical and trend`),
    stat("spared", "Spared", count(spared), "monitor alarms with none of Quietward's on"),
    stat("saving", "Difference", difference, "alarms than the monitor, of all kinds"),
  ];
}

export class ReportView {
  #length = 8 * HOUR;
  #lengths = segmented("Span", LENGTHS, (length) => this.#choose(length));
  #title = h("h1", { tabindex: -1 }, "Report");
  #range = h("span.soft", {}, "Loading…");
  #stats = h("div.stats");
  #slots = { hours: h("div.hour-slot"), variables: h("div.scroll", { tabindex: 0 }), beds: h("div.scroll") };
  #failed = false;
  #drawn = null;
  #refresh = new Chore(() => this.#load());

  constructor(app) {
    Object.assign(this, { app, station: app.station, log: new Log(app.station) });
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
    const panels = [panel("hours", "By hour"), panel("variables", "By variable"), panel("beds", "By bed")];
    this.element = h("div.report", {}, head, this.#stats, panels, this.log.element);
  }

  focus() {
    this.#title.focus();
  }

  tick() {
    this.#refresh.every(this.#failed ? 5 * SECOND : this.#length > 24 * HOUR ? 5 * MINUTE : 30 * SECOND);
  }

  draw() {
    this.#lengths.mark(this.#length);
  }

  #choose(length) {
    this.#length = length;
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
      ]);
      this.#show(report);
      this.#failed = false;
      const patients = plural(report.beds.filter((each) => each.patient).length, "patient");
      setText(this.#range, `${moment(from, false)} to ${moment(to, false)} · ${patients}`);
    } catch (error) {
      this.#failed = true;
      setText(this.#range, `Out of date: ${refusal(error).message}`);
    }
    this.#range.className = this.#failed ? "error" : "soft";
  }

  #show({ total, hours, variables, beds }) {
    const key = JSON.stringify([hours, beds]);
    if (key === this.#drawn) return;
    this.#drawn = key;
    const { station } = this;
    const link = (patient) => patient !== null && href({ ward: station.ward, patient });
    const noisiest = (rows) => rows.sort((a, b) => b.monitor - a.monitor || b.limit + b.other - a.limit - a.other);
    const byVariable = variables.map((each) => ({
      ...each,
      label: each.variable ? shortName(each.variable) : "Whole feed",
    }));
    const byBed = beds.map((each) => ({ ...each, label: station.labelOf(each), link: link(each.patient) }));
    this.#stats.replaceChildren(...stats(total));
    this.#slots.hours.replaceChildren(hourChart(hours));
    this.#slots.variables.replaceChildren(barTable("Variable", noisiest(byVariable)));
    this.#slots.beds.replaceChildren(barTable("Bed", noisiest(byBed)));
  }
}
