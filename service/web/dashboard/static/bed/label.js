// Setting a bed's label and its alarm profile.

import { profile, profiles } from "../core/catalogue.js";
import { h, select, setAttribute, setText, show } from "../core/dom.js";
import { listed } from "../core/format.js";
import { NO_GUARANTEES, NOT_EVALUATED } from "../core/notes.js";
import { field, Incomplete } from "../shell/dialog.js";
import { openForm } from "../shell/form.js";
import { change } from "../shell/toasts.js";
import { cautionsOf, eachLimit, factsOf, limitTable, outcomeOf } from "./review.js";

const KEEPING = [
  [null, "Choose…"],
  [false, "Use the profile's limits instead"],
  [true, "Keep them"],
];

function optionOf(name) {
  const { guaranteed, evaluated } = profile(name);
  if (!guaranteed) return [name, `${name} (no guarantees)`];
  return [name, evaluated ? name : `${name} (not evaluated)`];
}

export function editLabel(station, bed) {
  const path = station.path("patients", bed.key);
  const names = [...new Set([...profiles, bed.patient.profile])];
  const touched = new Set();
  const input = h("input", { placeholder: bed.place, autocomplete: "off" });
  const [chosen, keeping] = [select(names.map(optionOf)), select(KEEPING)];
  const keepingField = field("", keeping.element);
  const caution = h("p.note", { role: "alert" });
  const label = () => input.value.trim() || null;
  const newProfile = () => chosen.value !== bed.patient.profile;
  const profileChange = () => newProfile() && { profile: chosen.value, keep_limits: keeping.value !== false };

  function refresh() {
    if (!touched.has(input)) input.value = bed.patient.bed ?? "";
    if (!touched.has(chosen.element)) chosen.element.selectedIndex = Math.max(names.indexOf(bed.patient.profile), 0);
    const { guaranteed, evaluated } = profile(chosen.value);
    show(caution, !guaranteed || !evaluated);
    setAttribute(caution, "data-kind", guaranteed ? "plain" : "danger");
    setText(caution, guaranteed ? NOT_EVALUATED : NO_GUARANTEES);
    const own = eachLimit(bed.patient.staff_limits).map(({ label, value }) => `${label} ${value}`);
    show(keepingField, newProfile() && own.length);
    setText(keepingField.firstChild, `Limits that staff have set: ${listed(own)}`);
  }

  async function review() {
    if (!newProfile()) return null;
    if (!keepingField.hidden && keeping.value === null) throw new Incomplete("choose whether to keep those limits");
    const outcome = await outcomeOf(path, profileChange());
    const cautions = [
      ...cautionsOf(outcome),
      outcome.loosened.length && "The limits in red below are looser than they are now.",
      !profile(chosen.value).guaranteed && NO_GUARANTEES,
    ];
    return {
      confirm: "Confirm profile",
      body: [h("p", {}, `With the profile ${chosen.value}, the limits will be:`), limitTable(bed.patient, outcome)],
      cautions: cautions.filter(Boolean),
    };
  }

  async function send() {
    const body = { ...(label() !== bed.patient.bed && { bed: label() }), ...profileChange() };
    if (Object.keys(body).length) await change("PUT", path, body, { revision: bed.patient.revision });
  }

  for (const each of [input, chosen.element]) {
    each.oninput = () => {
      touched.add(each);
      refresh();
    };
  }
  refresh();
  openForm({
    title: `Label and profile of ${bed.label}`,
    body: [field("Bed label", input), field("Alarm profile", chosen.element), caution, keepingField],
    confirm: "Save",
    signed: true,
    facts: () => ({ "The label": bed.patient.bed ?? bed.key, ...factsOf(bed.patient) }),
    overwrites: (name) => touched.has(name === "The label" ? input : chosen.element),
    refresh,
    review,
    send,
  });
}
