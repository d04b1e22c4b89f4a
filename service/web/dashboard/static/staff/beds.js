// Taking beds for a shift, and releasing them.

import { h, select } from "../core/dom.js";
import { moment, naturally } from "../core/format.js";
import { field, Incomplete, openDialog } from "../shell/dialog.js";
import { change } from "../shell/toasts.js";

const HOURS = [1, 2, 4, 6, 8, 10, 12, 13, 16, 24];
const USUAL_HOURS = 12;

/** A field for a person, which offers the names already in use, as a name spelt otherwise is another person. */
export function nameField(label, calls, value) {
  const list = `names-${label.replaceAll(" ", "-")}`;
  const input = h("input", { value, list, maxlength: 64, autocomplete: "off" });
  const known = calls.phones.map(({ name }) => name);
  const element = field(label, input);
  element.append(
    h(
      "datalist",
      { id: list },
      known.map((name) => h("option", { value: name })),
    ),
  );
  return {
    element,
    get value() {
      const typed = input.value.trim();
      return known.find((name) => name.toLowerCase() === typed.toLowerCase()) ?? typed;
    },
  };
}

export function release(station, beds) {
  return Promise.all(beds.map((bed) => change("DELETE", station.path("assignments", bed))));
}

/** `shift` is one to change: { nurse, backup, until, beds }. */
export function takeBeds(station, shift = null) {
  const { calls, ordered } = station;
  const [nurse, backup] = [nameField("Nurse", calls, shift?.nurse), nameField("Backup", calls, shift?.backup)];
  const lengths = HOURS.map((hours) => [{ hours }, hours === 1 ? "1 hour" : `${hours} hours`]);
  if (shift) lengths.unshift([{ until: shift.until }, `Until ${moment(Date.parse(shift.until), false)}`]);
  const length = select(lengths, lengths[shift ? 0 : HOURS.indexOf(USUAL_HOURS)][0]);

  const labels = new Set([...ordered.map((bed) => bed.label), ...calls.assignments.map(({ bed }) => bed)]);
  const boxes = [...labels].sort(naturally).map((bed) => {
    const input = h("input", { type: "checkbox", checked: shift?.beds.includes(bed), "aria-label": bed });
    const words = h("span", {}, bed, h("small.soft", {}, calls.assignmentOf({ label: bed })?.nurse));
    return { bed, input, element: h("label.choice", {}, input, words) };
  });

  async function submit() {
    const beds = boxes.filter(({ input }) => input.checked).map(({ bed }) => bed);
    if (!nurse.value) throw new Incomplete("give the nurse's name");
    if (nurse.value === backup.value) throw new Incomplete("the backup must be someone else");
    if (!beds.length) throw new Incomplete("choose at least one bed");
    const people = { nurse: nurse.value, backup: backup.value || null };
    await change("POST", station.path("assignments"), { beds, ...people, ...length.value });
    // Not one that a colleague has taken meanwhile.
    const givenUp = (bed) => !beds.includes(bed) && calls.assignmentOf({ label: bed })?.nurse === shift.nurse;
    await release(station, shift?.beds.filter(givenUp) ?? []);
  }

  openDialog({
    title: shift ? `${shift.nurse}'s beds` : "Take beds",
    body: [
      h("div.pair", {}, nurse.element, backup.element),
      h(
        "div.bed-choices",
        { role: "group", "aria-label": "Beds" },
        boxes.map(({ element }) => element),
      ),
      field("Shift", length.element),
    ],
    confirm: shift ? "Save" : "Take these beds",
    submit,
  });
}
