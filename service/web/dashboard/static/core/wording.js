// What an alarm is called, and how its cause is told.

import { figure, isKnown, parameterOf, shortName } from "./catalogue.js";
import { duration, sentence } from "./format.js";
import { SECOND } from "./clock.js";

export const MARK = { low: "*", medium: "**", high: "***" };

const wholeName = (name) => shortName(parameterOf(name));
const isPressure = (name) => parameterOf(name) !== name;

// The title of each condition, given the variable. Limits and trends need none: they read "SpO₂ low".
const TITLES = {
  no_signal: (name) => (name ? `${wholeName(name)} no signal` : "No signal"),
  sensor_fault: (name) => `Check ${name ? wholeName(name) : "the"} ${name && isPressure(name) ? "line" : "sensor"}`,
  disconnect: (name) => `${name ? wholeName(name) : "A"} line disconnected`,
  frozen: () => "Numbers frozen",
  unjudged: (name) => `${name ? shortName(name) : "Readings"} not watched`,
  unmapped: () => "Unknown vital sign",
  data_delayed: () => "Data delayed",
  identity_clash: () => "Check who is in this bed",
  limits_reset: () => "Limits were reset",
  adult_limits: () => "Child on adult limits",
  device_alarm: (_, detail) => sentence(detail ?? "Device alarm"),
  nobody_listening: () => "Nobody is listening",
  store_unavailable: () => "Data not being saved",
  store_filling: () => "Storage running out",
  clock_stepped: () => "Server clock changed",
  patient_refused: () => "New patient not watched",
  state_lost: () => "Saved state lost",
  destination_down: () => "Alarm forwarding down",
};

export const isLimit = (alarm) => alarm.condition === "low" || alarm.condition === "high";
export const isBeyond = (alarm, value) => (alarm.condition === "low" ? value < alarm.limit : value > alarm.limit);

/** Such as "SpO₂ low". A condition that is not known here is called by its own name. */
export function titleOf({ condition, variable, detail }, name = variable) {
  // The service's own alarms have a key in place of a variable, which means nothing to a nurse.
  if (Object.hasOwn(TITLES, condition)) return TITLES[condition](isKnown(variable) ? name : null, detail);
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
