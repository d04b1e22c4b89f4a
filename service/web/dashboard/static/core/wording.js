// What an alarm is called, and how its cause is told.

import { alarmTitles, figure, isKnown, parameterOf, shortName } from "./catalogue.js";
import { duration, sentence } from "./format.js";
import { SECOND } from "./clock.js";

export const MARK = { low: "*", medium: "**", high: "***" };

const wholeName = (name) => shortName(parameterOf(name));

export const isLimit = (alarm) => alarm.condition === "low" || alarm.condition === "high";
export const isBeyond = (alarm, value) => (alarm.condition === "low" ? value < alarm.limit : value > alarm.limit);

/** Such as "SpO₂ low". A condition that is not known here is called by its own name. */
export function titleOf({ condition, variable, detail }, name = variable) {
  if (condition === "device_alarm" && detail) return sentence(detail);
  if (Object.hasOwn(alarmTitles, condition)) {
    const [named, general] = alarmTitles[condition];
    // The service's own alarms have a key in place of a variable, which means nothing to a nurse.
    if (!named || !isKnown(variable)) return general;
    return named.replace("{variable}", shortName(name)).replace("{parameter}", wholeName(name));
  }
  const words = condition.replaceAll("_", " ");
  return name ? `${shortName(name)} ${words}` : sentence(words);
}

/** The `present` reading against the alarm's limit, or with none, the reading with which the alarm last sounded. */
export function readingOf(alarm, present = null) {
  const { variable: name, limit } = alarm;
  const value = present ?? alarm.value;
  if (!isLimit(alarm) || value === null || limit === null) return "";
  if (!isBeyond(alarm, value)) return `${present === null ? "at" : "now"} ${figure(name, value)}`;
  // Rounded, a reading just beyond its limit would seem equal to it.
  const text = Number(figure(name, value)) === limit ? value.toFixed(1) : figure(name, value);
  return `${text} ${alarm.condition === "low" ? "<" : ">"} ${limit}`;
}

/** Why an alarm rang, where there is more to say than its title and its reading. */
export function reasonOf({ condition, value, detail }) {
  if (condition === "device_alarm") return "";
  if (condition === "data_delayed" && value !== null) return `${duration(value * SECOND)} behind`;
  const names = detail?.split(", ") ?? [];
  if (condition === "no_signal" && names.every(isKnown)) return [...new Set(names.map(wholeName))].join(", ");
  return detail ?? "";
}

export const joined = (...parts) => parts.filter(Boolean).join(" · ");
export const causeOf = (alarm) => joined(readingOf(alarm), reasonOf(alarm));

export const endingOf = (alarm) => (alarm.ended_by === "discharge" ? "ended by the discharge" : "");

/** Without tokens, the service calls everyone anonymous. */
export function acknowledgement({ acknowledged_by: by }) {
  return by === "anonymous" ? "acknowledged" : `acknowledged by ${by}`;
}
