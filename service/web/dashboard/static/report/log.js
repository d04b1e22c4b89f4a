// The ward's alarm log, searched by any words that it shows.

import { between, get, refusal } from "../core/api.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { count, duration, moment, plural, sentence } from "../core/format.js";
import { href } from "../core/routes.js";
import { recall, remember } from "../core/view-state.js";
import { causeOf, endingOf, joined, MARK, titleOf } from "../core/wording.js";
import { matcher } from "./search.js";

const PAGE = 2000;
// Bounds this screen's memory; a shorter span reaches the rest of a day.
const MOST_HELD = 20_000;
const ROWS = 100;
const HEADINGS = ["Raised", "Priority", "Bed", "Alarm", "Reading", "Lasted", "Acknowledged by"];

export class Log {
  #entries = [];
  #complete = true;
  #problem = null;
  #rows = ROWS;
  #search = h("input", { type: "search", placeholder: "Search bed, alarm or person", "aria-label": "Search the log" });
  #priority = h("select", { "aria-label": "Priority" }, h("option", { value: "" }, "All priorities"));
  #count = h("span.soft", { role: "status" });
  #body = new Keyed(h("tbody"), () => this.#row());
  #more = h("button", { onclick: () => this.#list(this.#rows + ROWS) }, "Show more");

  constructor(station) {
    this.station = station;
    this.#priority.append(...["high", "medium", "low"].map((value) => h("option", { value }, sentence(value))));
    [this.#search.value, this.#priority.value] = recall("search", ["", ""]);
    const tools = [h("h2", {}, "Alarm log"), this.#count, h("span.spacer"), this.#search, this.#priority];
    const table = h(
      "table",
      {},
      h(
        "thead",
        {},
        h(
          "tr",
          {},
          HEADINGS.map((text) => h("th", {}, text)),
        ),
      ),
      this.#body.parent,
    );
    const head = h("div.toolbar", { oninput: () => this.#searched() }, tools);
    this.element = h("section.card.panel.log", {}, head, h("div.scroll", {}, table, this.#more));
    show(this.#more, false);
  }

  #searched() {
    remember("search", [this.#search.value, this.#priority.value]);
    this.#list(ROWS);
  }

  async load(from, to) {
    const alarms = [];
    let page = null;
    try {
      do {
        const answer = await get(this.station.path("alarms", "log"), { ...between(from, to), limit: PAGE, page });
        alarms.push(...answer.alarms);
        page = answer.next;
      } while (page && alarms.length < MOST_HELD);
      this.#problem = null;
    } catch (error) {
      this.#problem = refusal(error).message;
    }
    this.#entries = alarms.map((alarm) => this.#entry(alarm));
    this.#complete = !page;
    this.#list(this.#rows);
  }

  #entry(alarm) {
    const raised = Date.parse(alarm.raised_at);
    const cells = [
      moment(raised),
      `${MARK[alarm.priority]} ${sentence(alarm.priority)}`,
      // The label of the time, as beds change hands.
      alarm.bed ?? this.station.labelOf(alarm),
      titleOf(alarm),
      alarm.source === "device" ? "the device's own alarm" : causeOf(alarm),
      alarm.cleared_at ? joined(duration(Date.parse(alarm.cleared_at) - raised), endingOf(alarm)) : "ongoing",
      alarm.acknowledged_by ?? "",
    ];
    // Time and priority are left out, or "Bed 12" would find what rang at noon, and "low" every low priority.
    const text = [cells[3], cells[6], alarm.variable, alarm.detail, endingOf(alarm)].join(" ");
    const present = this.station.ordered.find((bed) => bed.place === alarm.place)?.patient.bed;
    const beds = [cells[2], alarm.place, present].filter(Boolean);
    return { key: alarm.id, alarm, cells, beds, patient: alarm.patient ?? "", text };
  }

  #list(rows) {
    const beds = [...this.station.ordered.map((bed) => bed.label), ...this.#entries.flatMap((entry) => entry.beds)];
    const asked = matcher(this.#search.value, [...new Set(beds)]);
    const priority = this.#priority.value;
    const matches = (entry) => (!priority || entry.alarm.priority === priority) && asked(entry);
    const found = this.#entries.filter(matches);
    const all = plural(this.#entries.length, "alarm");
    const tally = found.length === this.#entries.length ? all : `${count(found.length)} of ${all}`;
    this.#rows = rows;
    this.#body.update(found.slice(0, rows));
    show(this.#more, found.length > rows);
    setText(
      this.#count,
      this.#problem ? `Incomplete: ${this.#problem}` : `${tally}${this.#complete ? "" : ", the newest only"}`,
    );
  }

  #row() {
    const cells = HEADINGS.map((_, i) => h({ 1: "span.badge", 2: "a" }[i] ?? "span"));
    const update = ({ alarm, cells: texts }) => {
      const { patient, raised_at: at } = alarm;
      texts.forEach((text, i) => setText(cells[i], text));
      setAttribute(cells[1], "data-priority", alarm.priority);
      setAttribute(cells[2], "href", patient !== null && href({ ward: this.station.ward, patient, at }));
    };
    return {
      element: h(
        "tr",
        {},
        cells.map((cell) => h("td", {}, cell)),
      ),
      update,
    };
  }
}
