// What a change of limits or of profile would lead to, as the service works it out, for the user to confirm.

import { request } from "../core/api.js";
import { inOrder, shortName } from "../core/catalogue.js";
import { h, table } from "../core/dom.js";

/**
 * @typedef {"extreme_low" | "low" | "high" | "extreme_high"} Kind
 * @typedef {Record<string, Partial<Record<Kind, number | null>>>} Limits By variable.
 * @typedef {{ variable: string, limit: Kind | null, text: string }} Warning
 * @typedef {{ profile: string, limits: Limits, staff_limits: Limits }} Patient
 * @typedef {Patient & { warnings: Warning[], new_warnings: Warning[], loosened: Omit<Warning, "text">[] }} Outcome
 */

/** @type {Record<Kind, string>} */
export const KINDS = { extreme_low: "extreme low", low: "low", high: "high", extreme_high: "extreme high" };
const kinds = /** @type {Kind[]} */ (Object.keys(KINDS));

/** @param {number | null | undefined} limit */
export const worded = (limit) => String(limit ?? "off");

/**
 * Each limit that `limits` names: its variable, its kind, what it is called, and its value in words.
 * @param {Limits} limits
 */
export function eachLimit(limits) {
  return inOrder(Object.keys(limits)).flatMap((name) =>
    kinds
      .filter((kind) => kind in limits[name])
      .map((kind) => ({ name, kind, label: `${shortName(name)} ${KINDS[kind]}`, value: worded(limits[name][kind]) })),
  );
}

/**
 * The facts that both forms rest on.
 * @param {Patient} patient
 * @returns {import("../shell/form.js").Facts}
 */
export function factsOf({ profile, limits }) {
  return { "The profile": profile, ...Object.fromEntries(eachLimit(limits).map((each) => [each.label, each.value])) };
}

/**
 * Try a change, which the service does not keep. It refuses one that it would not take.
 * @param {string} path The patient's.
 * @param {object} change
 * @returns {Promise<Outcome>}
 */
export async function outcomeOf(path, change) {
  return (await request("POST", `${path}/check`, /** @type {object} */ ({ body: change }))).body;
}

/**
 * The warnings that are new, and those about a limit that gets looser still.
 * @param {Outcome} outcome
 */
export function cautionsOf({ warnings, new_warnings, loosened }) {
  const worse = warnings.filter(({ variable, limit }) => isAmong(loosened, variable, limit));
  return [...new Set([...new_warnings, ...worse].map((warning) => warning.text))];
}

/**
 * A line for each limit that changes.
 * @param {Patient} patient
 * @param {Outcome} outcome
 */
export function changeList(patient, outcome) {
  const rows = eachLimit({ ...patient.limits, ...outcome.limits }).flatMap(({ name, kind, label }) => {
    const [before, after] = [patient, outcome].map(({ limits }) => worded(limits[name]?.[kind]));
    const looser = isAmong(outcome.loosened, name, kind);
    const change = h("td", {}, `${before} → `, h(looser ? "b.error" : "b", {}, after));
    return before === after ? [] : [h("tr", {}, h("td", {}, label), change, h("td.soft", {}, looser && "looser"))];
  });
  return h("table.review", {}, rows);
}

/**
 * All the limits that would be in force, with what each was, and which of them staff have set.
 * @param {Patient} patient
 * @param {Outcome} outcome
 */
export function limitTable(patient, outcome) {
  const names = inOrder(Object.keys({ ...patient.limits, ...outcome.limits }));
  const rows = names.map((name) => {
    const cells = kinds.map((kind) => {
      const [before, after] = [patient, outcome].map(({ limits }) => worded(limits[name]?.[kind]));
      const byStaff = kind in (outcome.staff_limits[name] ?? {});
      const remark = byStaff ? "set by staff" : before !== after && `was ${before}`;
      return [h(isAmong(outcome.loosened, name, kind) ? "b.error" : "b", {}, after), h("small.soft", {}, remark)];
    });
    return [shortName(name), ...cells];
  });
  return h("div.resulting-limits", {}, table(["", ...Object.values(KINDS)], rows));
}

/**
 * @param {Outcome["loosened"]} limits
 * @param {string} name
 * @param {Kind | null} kind
 */
function isAmong(limits, name, kind) {
  return limits.some(({ variable, limit }) => variable === name && limit === kind);
}
