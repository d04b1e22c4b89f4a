// Calls as bars: the conventional monitor's beside Quietward's.

import { valueTicks } from "../bed/axes.js";
import { h } from "../core/dom.js";
import { clockTime, count, day, rate } from "../core/format.js";

const largest = (rows) => Math.max(1, ...rows.flatMap((counts) => [counts.monitor_calls, counts.calls]));

function sized(tag, share, attributes = {}, ...children) {
  const element = h(tag, attributes, ...children);
  element.style.setProperty("--share", share);
  return element;
}

function pair(counts, most) {
  const bar = (kind, calls) => h("div.bar", {}, sized(`i.${kind}`, calls / most));
  return [bar("monitor", counts.monitor_calls), bar("calls", counts.calls)];
}

/** A table whose rows are counts with a `label`, and perhaps a `link`. */
export function barTable(heading, rows) {
  if (!rows.length) return h("p.empty", {}, "No calls in this span.");
  const most = largest(rows);
  const rated = "calls_per_bed_day" in rows[0];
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
      [counts.monitor_calls, counts.calls].map((number) => h("td", {}, count(number))),
      rated && h("td", {}, rate(counts.calls_per_bed_day)),
    );
  const head = [heading, "", "Model", "Quietward", ...(rated ? ["A day"] : [])].map((text) =>
    h(text ? "th" : "td", {}, text),
  );
  return h("table.counts", {}, h("thead", {}, h("tr", {}, head)), h("tbody", {}, rows.map(row)));
}

export function hourChart(hours) {
  const most = Math.max(largest(hours), 4);
  const every = [1, 2, 3, 6, 12, 24].find((step) => hours.length / step <= 13) ?? 24;
  const column = (counts) => {
    const time = Date.parse(counts.hour);
    const hour = new Date(time).getHours();
    const title = `${day(time)} ${clockTime(time, false)}: monitor ${counts.monitor_calls}, Quietward ${counts.calls}`;
    const label = hour % every === 0 && h("span", {}, hour ? clockTime(time, false) : day(time));
    return h("div.hour", { title, role: "img", "aria-label": title }, pair(counts, most), label);
  };
  const levels = valueTicks(0, most, 4).map((value) =>
    sized("div.level", value / most, {}, h("span", {}, count(value))),
  );
  return h("div.hours", {}, levels, hours.map(column));
}
