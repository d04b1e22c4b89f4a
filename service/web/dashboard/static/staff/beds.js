// Taking beds for a shift, and releasing them.

import { samePerson } from "../core/calls.js";
import { now } from "../core/clock.js";
import { h, Keyed, select, setText } from "../core/dom.js";
import { dayAndTime, listed, moment, naturally, plural } from "../core/format.js";
import { field, Incomplete } from "../shell/dialog.js";
import { openForm } from "../shell/form.js";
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
    input,
    get value() {
      const typed = input.value.trim();
      return known.find((name) => name.toLowerCase() === typed.toLowerCase()) ?? typed;
    },
  };
}

// Forms compare these words, so they must not change when the date does.
const termsOf = ({ nurse, backup, until }) =>
  `with ${nurse}${backup ? ` and backup ${backup}` : ""}, until ${dayAndTime(Date.parse(until))}`;

/** Each bed that has a patient or a nurse, or lately had a nurse: { place, label, occupied, assignment }. */
export function bedsOf({ calls, ordered }) {
  const beds = new Map();
  for (const bed of ordered) {
    const label = bed.patient.bed ?? bed.key;
    beds.set(bed.place, { place: bed.place, label, occupied: true, assignment: calls.assignmentOf(bed) });
  }
  const inUse = ordered.flatMap((bed) => [bed.place, bed.key, calls.assignmentOf(bed)?.place]);
  for (const { place, bed: label } of [...calls.vacancies, ...calls.assignments]) {
    const assignment = calls.assignments.find((each) => each.place === place);
    if (!inUse.includes(place)) beds.set(place, { place, label, occupied: false, assignment });
  }
  return [...beds.values()].sort((a, b) => naturally(a.label, b.label));
}

function factsOf(beds) {
  const words = ({ assignment }) => (assignment ? termsOf(assignment) : "without a nurse");
  return Object.fromEntries(beds.map((bed) => [bed.label, words(bed)]));
}

export function releaseBeds(station, { nurse, places }) {
  const concerned = () => bedsOf(station).filter(({ place }) => places.includes(place));
  const own = () => concerned().filter(({ assignment }) => samePerson(assignment?.nurse, nurse));
  const explanation = h("p");

  function refresh() {
    const labels = listed(own().map(({ label }) => label));
    const text = `${labels} will have no nurse or backup until someone takes ${own().length > 1 ? "them" : "it"}.`;
    setText(explanation, labels ? text : `${nurse} no longer has these beds.`);
  }

  function send() {
    const query = own().map(({ assignment }) => ["place", assignment.place]);
    if (!query.length) throw new Incomplete("there is nothing to release");
    return change("DELETE", station.path("assignments"), undefined, { query, revision: station.calls.revision });
  }

  refresh();
  const facts = () => factsOf(concerned());
  openForm({ title: `Release ${nurse}'s beds?`, body: [explanation], confirm: "Release", facts, refresh, send });
}

/** `shift` is one to change: { nurse, backup, until, places }. With none, the places in `ticked` begin ticked. */
export function takeBeds(station, shift = null, ticked = shift?.places ?? []) {
  const { calls } = station;
  const [nurse, backup] = [nameField("Nurse", calls, shift?.nurse), nameField("Backup", calls, shift?.backup)];
  const lengths = HOURS.map((hours) => [hours, `A new shift of ${plural(hours, "hour")}`]);
  const length = select(shift ? [[null, "Until"], ...lengths] : lengths, USUAL_HOURS);
  const touched = new Set();
  const boxes = new Keyed(h("div.bed-choices", { role: "group", "aria-label": "Beds" }), bedBox);
  const isTicked = ({ place }) => boxes.parts.get(place)?.input.checked;
  const isOwn = ({ place, assignment }) => shift?.places.includes(place) && samePerson(assignment?.nurse, shift.nurse);
  const terms = () => bedsOf(station).find(isOwn)?.assignment ?? shift;
  const givenUp = () => bedsOf(station).filter((bed) => isOwn(bed) && !isTicked(bed));

  function bedBox() {
    const [input, name, holder] = [h("input", { type: "checkbox" }), h("span"), h("small.soft")];
    const update = (bed) => {
      setText(name, bed.label);
      setText(holder, bed.assignment?.nurse ?? "");
      input.ariaLabel = bed.label;
      input.parentElement.classList.toggle("wide", bed.label.length > 16);
      if (!touched.has(input)) input.checked = bed.assignment ? isOwn(bed) : ticked.includes(bed.place);
    };
    return { input, update, element: h("label.choice", {}, input, h("span", {}, name, holder)) };
  }

  function refresh() {
    boxes.update(bedsOf(station).map((bed) => ({ ...bed, key: bed.place })));
    if (!shift) return;
    if (!touched.has(backup.input)) backup.input.value = terms().backup ?? "";
    setText(length.element.firstChild, `The present shift, until ${moment(Date.parse(terms().until), false)}`);
    if (touched.has(length.element)) return;
    const goesOn = samePerson(nurse.value, shift.nurse) && Date.parse(terms().until) > now();
    length.element.selectedIndex = goesOn ? 0 : 1 + HOURS.indexOf(USUAL_HOURS);
  }

  function review() {
    if (!nurse.value) throw new Incomplete("give the nurse's name");
    if (samePerson(nurse.value, backup.value)) throw new Incomplete("the backup must be someone else");
    if (!bedsOf(station).some(isTicked)) throw new Incomplete("choose at least one bed");
    const left = givenUp().filter(({ occupied }) => occupied);
    const taken = bedsOf(station).filter(isTicked);
    const body = [h("p", {}, `${nurse.value} will have ${listed(taken.map(({ label }) => label))}.`)];
    const cautions = left.map(({ label }) => `${label} will have no nurse or backup.`);
    return left.length ? { confirm: "Confirm beds", body, cautions } : null;
  }

  function send() {
    const body = {
      places: bedsOf(station)
        .filter(isTicked)
        .map(({ place }) => place),
      release: givenUp().map(({ assignment }) => assignment.place),
      nurse: nurse.value,
      backup: backup.value || null,
      ...(length.value === null ? { until: terms().until } : { hours: length.value }),
    };
    return change("POST", station.path("assignments"), body, { revision: calls.revision });
  }

  function oninput({ target }) {
    touched.add(target);
    refresh();
  }

  refresh();
  const people = h("div.pair", {}, nurse.element, backup.element);
  openForm({
    title: shift ? `${shift.nurse}'s beds` : "Take beds",
    body: [h("div.fields", { oninput }, people, boxes.parent, field("Shift", length.element))],
    confirm: shift ? "Save" : "Take these beds",
    facts: () => factsOf(bedsOf(station)),
    overwrites: (label) =>
      bedsOf(station).some((bed) => bed.label === label && (isTicked(bed) || ticked.includes(bed.place))),
    refresh,
    review,
    send,
  });
}
