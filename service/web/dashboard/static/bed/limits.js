// Editing a patient's limits: checked as they are typed, tried on the last hours, and confirmed as a list of changes.

import { inOrder, profile, shortName, variable } from "../core/catalogue.js";
import { h, setAttribute, setText } from "../core/dom.js";
import { Incomplete } from "../shell/dialog.js";
import { openForm } from "../shell/form.js";
import { change } from "../shell/toasts.js";
import { Preview } from "./preview.js";
import { cautionsOf, changeList, factsOf, KINDS, outcomeOf } from "./review.js";

/** Null for an empty field, and NaN for one that is no number. */
function parse(text) {
  const plain = text.trim().replace(",", ".");
  if (plain === "") return null;
  return /^-?\d+(\.\d+)?$/.test(plain) ? Number(plain) : NaN;
}

/** The first fault in one variable's fields, by the service's own rules: { field, text }. */
function faultIn(fields) {
  const { range, unit } = variable(fields[0].name);
  const [lowest, highest] = [Math.min(range[0], 0), range[1]];
  const given = fields.filter((field) => field.value !== null);
  const outside = given.find(({ value }) => !(value >= lowest && value <= highest));
  if (outside)
    return { field: outside, text: `${outside.label} must be a number from ${lowest} to ${highest} ${unit}.` };
  for (const [i, upper] of given.slice(1).entries()) {
    const lower = given[i];
    const opposite = lower.kind.endsWith("low") && upper.kind.endsWith("high");
    if (lower.value > upper.value || (opposite && lower.value === upper.value)) {
      const text = `${lower.label} (${lower.value}) must be below ${KINDS[upper.kind]} (${upper.value}).`;
      return { field: lower.value === lower.before ? upper : lower, text };
    }
  }
  return null;
}

/** One limit of one variable. `unasked` is what it will be if it is not sent. */
class Field {
  #typed = false;

  constructor(patient, name, kind) {
    Object.assign(this, { name, kind, label: `${shortName(name)} ${KINDS[kind]}` });
    this.input = h("input", {
      inputmode: "decimal",
      placeholder: "off",
      "aria-label": this.label,
      autocomplete: "off",
      oninput: () => (this.#typed = true),
    });
    this.refresh(patient);
  }

  refresh(patient) {
    const { name, kind } = this;
    const before = patient.limits[name]?.[kind] ?? null;
    // What staff or the profile asked for. An extreme limit in force may have made way for an ordinary one.
    const asked = { [kind]: before, ...profile(patient.profile).limits[name], ...patient.staff_limits[name] }[kind];
    if (!this.#typed || this.value === this.before) this.input.value = before ?? "";
    Object.assign(this, { before, asked, unasked: before });
  }

  get value() {
    return parse(this.input.value);
  }

  /** As in the service, an extreme limit makes way for its ordinary one, and comes back with it. */
  follow(ordinary, outer) {
    if (ordinary.value === ordinary.before) this.unasked = this.before;
    else if (this.asked === null || !Number.isFinite(ordinary.value)) this.unasked = this.asked;
    else this.unasked = outer(this.asked, ordinary.value);
    if (!this.#typed) this.input.value = this.unasked ?? "";
  }
}

export function editLimits(station, bed) {
  const { limits } = bed.patient;
  const names = inOrder([
    ...bed.names,
    ...Object.keys(limits).filter((name) => Object.values(limits[name]).some(Boolean)),
  ]);
  const rows = names.map((name) => Object.keys(KINDS).map((kind) => new Field(bed.patient, name, kind)));
  const path = station.path("patients", bed.key);
  const preview = new Preview(`${path}/limits/preview`);
  const row = (fields) => {
    const { name } = fields[0];
    const heading = h("th", { scope: "row" }, h("b", {}, shortName(name)), ` ${variable(name).unit}`);
    return h(
      "tr",
      {},
      heading,
      fields.map(({ input }) => h("td", {}, input)),
    );
  };
  const head = h(
    "tr",
    {},
    h("td"),
    Object.values(KINDS).map((text) => h("th", { scope: "col" }, text)),
  );
  const note = h(
    "p",
    {},
    "An empty field is off. An extreme limit rings at high priority, on raw readings. ",
    "While the heart rate is absent, the pulse takes its limits, except where it has its own.",
  );
  const editor = h("div.fields", { oninput: check }, h("table.limit-table", {}, head, rows.map(row)), note);
  const isChanged = (field) => field.value !== field.before;
  const dialog = openForm({
    title: `Limits for ${bed.label}`,
    body: [editor],
    foot: preview.element,
    closed: () => preview.close(),
    confirm: "Review changes",
    signed: true,
    facts: () => factsOf(bed.patient),
    overwrites: (name) =>
      name === "The profile" || rows.some((row) => row.some(isChanged) && row.some(({ label }) => label === name)),
    refresh() {
      for (const field of rows.flat()) field.refresh(bed.patient);
      check();
    },
    review,
    send: () => change("PUT", `${path}/limits`, changes(), { revision: bed.patient.revision }),
  });

  function check() {
    for (const [extremeLow, low, high, extremeHigh] of rows) {
      extremeLow.follow(low, Math.min);
      extremeHigh.follow(high, Math.max);
    }
    const faults = rows.map(faultIn).filter(Boolean);
    for (const field of rows.flat()) {
      setAttribute(field.input, "aria-invalid", faults.some((fault) => fault.field === field) && "true");
      field.input.classList.toggle("changed", isChanged(field));
    }
    setText(dialog.error, faults[0]?.text ?? "");
    preview.ask(faults.length ? {} : changes());
    return faults[0];
  }

  async function review() {
    const fault = check();
    fault?.field.input.focus();
    if (fault) throw new Incomplete(fault.text);
    if (!rows.flat().some(isChanged)) throw new Incomplete("nothing has been changed");
    const outcome = await outcomeOf(path, { limits: changes() });
    const body = [h("p", {}, "From the next sample on:"), changeList(bed.patient, outcome)];
    return { confirm: "Confirm limits", body, cautions: cautionsOf(outcome) };
  }

  // Only what was typed, so that a colleague's change to another limit stands, and the rest still follows the profile.
  function changes() {
    const body = {};
    for (const { name, kind, value, unasked } of rows.flat()) {
      if (value !== unasked) body[name] = { ...body[name], [kind]: value };
    }
    return body;
  }
}
