// What alarms are called, which belong on one line, and which come first.

import { figure, inOrder, isEpisodic, parameterOf, shortName, variable } from "./catalogue.js";
import { now } from "./clock.js";
import { sentence } from "./format.js";

export const RANK = { low: 1, medium: 2, high: 3 };
export const MARK = { low: "*", medium: "**", high: "***" };

const WORDING = {
  disconnect: "line disconnected",
  store_unavailable: "data not being saved",
  state_lost: "saved state lost",
  destination_down: "alarm forwarding down",
};

export const isLimit = (alarm) => alarm.condition === "low" || alarm.condition === "high";
export const isPaused = (alarm) => alarm.paused_until !== null && Date.parse(alarm.paused_until) > now();
export const isAudible = (alarm) => alarm.acknowledged_by === null && !isPaused(alarm);

/** Such as "SpO₂ low". A condition that is not known here is called by its own name. */
export function titleOf(alarm, name = alarm.variable) {
  const condition = WORDING[alarm.condition] ?? alarm.condition.replaceAll("_", " ");
  if (!name) return sentence(condition);
  const whole = ["disconnect", "no_signal"].includes(alarm.condition);
  return `${shortName(whole ? parameterOf(name) : name)} ${condition}`;
}

/** The reading that raised it, against its limit, or else what the service says of it. */
export function causeOf(alarm) {
  const { variable: name, value, limit } = alarm;
  if (isLimit(alarm) && value !== null && limit !== null) {
    // Rounded, a reading just beyond its limit would seem equal to it.
    const text = Number(figure(name, value)) === limit ? value.toFixed(1) : figure(name, value);
    return `${text} ${alarm.condition === "low" ? "<" : ">"} ${limit}`;
  }
  if (alarm.condition === "data_delayed" && value !== null) return `${value} s behind`;
  if (alarm.condition === "no_signal" && alarm.detail) {
    return [...new Set(alarm.detail.split(", ").map(parameterOf))].map(shortName).join(", ");
  }
  return alarm.detail ?? "";
}

/** Without tokens, the service calls everyone anonymous. */
export function acknowledgement({ acknowledged_by: by }) {
  return by === "anonymous" ? "acknowledged" : `acknowledged by ${by}`;
}

function byUrgency(a, b) {
  return (
    RANK[b.priority] - RANK[a.priority] ||
    (a.acknowledged_by !== null) - (b.acknowledged_by !== null) ||
    (a.cleared_at !== null) - (b.cleared_at !== null) ||
    Date.parse(a.raised_at) - Date.parse(b.raised_at) ||
    (a.id < b.id ? -1 : 1)
  );
}

/**
 * Lines, most urgent first. A patient's alarms of one block share a line, which the most urgent of them leads.
 * Those that have ended share another, so that they never speak for one that goes on.
 */
export function linesOf(alarms) {
  const lines = new Map();
  for (const alarm of [...alarms].sort(byUrgency)) {
    const name = alarm.variable;
    const block = name && (isEpisodic(name) ? parameterOf(name) : variable(name).block);
    const key = JSON.stringify(block ? [alarm.patient, block, alarm.cleared_at === null] : alarm.id);
    if (!lines.has(key)) lines.set(key, { key, patient: alarm.patient, lead: alarm, alarms: [] });
    lines.get(key).alarms.push(alarm);
  }
  return [...lines.values()].map((line) => ({ ...line, ...describe(line) }));
}

/** A line in a few words, with its state. */
export function captionOf({ acknowledged, title, ended }) {
  return `${acknowledged ? "✓ " : ""}${title}${ended ? " (ended)" : ""}`;
}

function describe({ lead, alarms }) {
  const names = inOrder(alarms.filter((each) => each.condition === lead.condition).map((each) => each.variable ?? ""));
  const whole = names.length > 1 && new Set(names.map(parameterOf)).size === 1;
  const covered = (alarm) => whole && alarm.condition === lead.condition;
  const titles = alarms.map((alarm) => (covered(alarm) ? titleOf(alarm, parameterOf(names[0])) : titleOf(alarm)));
  const part = whole && isLimit(lead) ? `${shortName(lead.variable).split(" ")[1]} ` : "";
  return {
    priority: lead.priority,
    title: [...new Set(titles)].join(", "),
    cause: part + causeOf(lead),
    acknowledged: alarms.every((alarm) => alarm.acknowledged_by !== null),
    ended: lead.cleared_at !== null,
  };
}
