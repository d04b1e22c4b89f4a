// Counts as bars: the conventional monitor's beside Quietward's.

import { valueTicks } from "../bed/axes.js";
import { h } from "../core/dom.js";
import { clockTime, count, day } from "../core/format.js";

const raised = (counts) => counts.limit + counts.other;
const largest = (rows) => Math.max(1, ...rows.flatMap((counts) => [counts.monitor, raised(counts)]));

function sized(tag, share, attributes = {}, ...children) {
  const element = h(tag, attributes, ...children);
  element.style.setProperty("--share", share);
  return element;
}

function pair(counts, most) {
  const bar = (kind) => sized(`i.${kind}`, counts[kind] / most);
  return [h("div.bar", {}, bar("monitor")), h("div.bar", {}, bar("limit"), bar("other"))];
}

/** A table whose rows are counts with a `label`, and perhaps a `link`. */
export function barTable(heading, rows) {
  if (!rows.length) return h("p.empty", {}, "No alarms in this span.");
  const most = largest(rows);
  const row = (counts) =>
    h(
      "tr",
      {},
      h(
        "th",
        { scope: "row", title: counts.label },
        counts.link ? h("a", { href: counts.link }, counts.label) : counts.label,
      ),
      h("td.bars", {}, pair(counts, most)),
      [counts.monitor, raised(counts), counts.spared].map((number) => h("td", {}, count(number))),
    );
  const head = [heading, "", "Monitor", "Quietward", "Spared"].map((text) => h(text ? "th" : "td", {}, text));
  return h("table.counts", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(row)));
}

export function hourChart(hours) {
  const most = Math.max(largest(hours), 4);
  const every = [1, 2, 3, 6, 12, 24].find((step) => hours.length / step <= 13) ?? 24;
  const column = (counts) => {
    const time = Date.parse(counts.hour);
    const hour = new Date(time).getHours();
    const title = `${day(time)} ${clockTime(time, false)}: monitor ${counts.monitor}, Quietward ${raised(counts)}`;
    const label = hour % every === 0 && h("span", {}, hour ? clockTime(time, false) : day(time));
    return h("div.hour", { title, role: "img", "aria-label": title }, pair(counts, most), label);
  };
  const levels = valueTicks(0, most, 4).map((value) =>
    sized("div.level", value / most, {}, h("span", {}, count(value))),
  );
  return h("div.hours", {}, levels, hours.map(column));
}
