// Which alarms belong on one line, which come first, and which ask for sound.

import { inOrder, isEpisodic, parameterOf, shortName, variable } from "./catalogue.js";
import { now } from "./clock.js";
import { preferences } from "./preferences.js";
import { asksForSound, isPausedAt } from "./sounding.js";
import { isLimit, readingOf, titleOf } from "./wording.js";

const RANK = { low: 1, medium: 2, high: 3 };

export const isPaused = (alarm) => isPausedAt(alarm, now());
export const isAudible = (alarm) => asksForSound(alarm, now(), preferences.soundLow);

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

/** The reading of a line's first alarm: the bed's present one, or failing that the one with which it last sounded. */
export function presentReading({ lead, part, ended }, bed) {
  const reading = readingOf(lead, ended ? null : bed?.present(lead.variable));
  return part && reading ? `${part} ${reading}` : reading;
}

function describe({ lead, alarms }) {
  const names = inOrder(alarms.filter((each) => each.condition === lead.condition).map((each) => each.variable ?? ""));
  const whole = names.length > 1 && new Set(names.map(parameterOf)).size === 1;
  const covered = (alarm) => whole && alarm.condition === lead.condition;
  const titles = alarms.map((alarm) => (covered(alarm) ? titleOf(alarm, parameterOf(names[0])) : titleOf(alarm)));
  return {
    priority: lead.priority,
    title: [...new Set(titles)].join(", "),
    // "ABP low" does not say which of its parts the reading is of.
    part: whole && isLimit(lead) ? shortName(lead.variable).split(" ")[1] : "",
    acknowledged: alarms.every((alarm) => alarm.acknowledged_by !== null),
    ended: lead.cleared_at !== null,
  };
}
