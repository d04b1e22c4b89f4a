// Setting a bed's label and its alarm profile.

import { profile, profiles } from "../core/catalogue.js";
import { h, select, setAttribute, setText, show } from "../core/dom.js";
import { NO_GUARANTEES, NOT_EVALUATED } from "../core/notes.js";
import { field, openDialog } from "../shell/dialog.js";

function optionOf(name) {
  const { guaranteed, evaluated } = profile(name);
  if (!guaranteed) return [name, `${name} (no guarantees)`];
  return [name, evaluated ? name : `${name} (not evaluated)`];
}

/** `send` is given the body of the request. */
export function editLabel({ patient, label }, send) {
  const input = h("input", { value: patient.bed, placeholder: patient.id, autocomplete: "off" });
  const chosen = select([...new Set([...profiles, patient.profile])].map(optionOf), patient.profile);
  const caution = h("p.note", { role: "alert" });

  function explain() {
    const { guaranteed, evaluated } = profile(chosen.value);
    show(caution, !guaranteed || !evaluated);
    setAttribute(caution, "data-kind", guaranteed ? "plain" : "danger");
    setText(caution, guaranteed ? NOT_EVALUATED : NO_GUARANTEES);
  }

  chosen.element.onchange = explain;
  explain();
  openDialog({
    title: `Label and profile of ${label}`,
    body: [field("Bed label", input), field("Alarm profile", chosen.element), caution],
    confirm: "Save",
    submit: () =>
      send({ bed: input.value.trim() || null, profile: chosen.value === patient.profile ? undefined : chosen.value }),
  });
}
