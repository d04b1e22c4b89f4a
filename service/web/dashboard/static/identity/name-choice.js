// Who is acting at a shared station. One tap on a name puts it on the next acknowledgement or change.
//
// The name is dropped soon after, since a wrong name in the audit log is worse than none.

import { SECOND, Stopwatch } from "../core/clock.js";
import { h, Keyed, setAttribute, show } from "../core/dom.js";

// The time to reach the button after tapping a name, and to acknowledge a second alarm after the first.
const KEPT_UNUSED = 30 * SECOND;
const KEPT_AFTER_USE = 5 * SECOND;

/** @type {string[]} */
let offered = [];
/** @type {{ name: string, since: Stopwatch, kept: number } | null} */
let chosen = null;

/** The name that is chosen now, if any. */
function chosenName() {
  if (chosen && (chosen.since.elapsed >= chosen.kept || !offered.includes(chosen.name))) chosen = null;
  return chosen?.name ?? null;
}

/** @param {string[]} names Those that can be tapped. It is empty wherever the service knows who is acting. */
export function offerNames(names) {
  offered = names;
}

/** @param {string | null} name */
function chooseName(name) {
  chosen = name === null ? null : { name, since: new Stopwatch(), kept: KEPT_UNUSED };
}

/** Keep a name that has been tapped for as long as a form is open. One that has been used already runs out. */
export function keepName() {
  if (chosen?.kept === KEPT_UNUSED) chooseName(chosenName());
}

/** A form that is closed leaves no name behind for the next person. */
export function dropName() {
  chosen = null;
}

/** The name for a change that is being sent, or null. */
export function useName() {
  const name = chosenName();
  if (name !== null) chosen = { name, since: new Stopwatch(), kept: KEPT_AFTER_USE };
  return name;
}

/** A button for each name. */
export class NameButtons {
  #buttons = new Keyed(h("span.names"), (/** @type {{ key: string }} */ { key }) => {
    const element = h("button", { type: "button", onclick: () => this.#toggle(key) }, key);
    return { element, update: () => setAttribute(element, "aria-pressed", `${chosenName() === key}`) };
  });
  /** @type {HTMLElement} */
  element = h(
    "div.name-choice",
    { role: "group", "aria-label": "Who is acting", hidden: true },
    h("span", {}, "Who is acting?"),
    this.#buttons.parent,
  );

  draw() {
    show(this.element, offered.length);
    this.#buttons.update(offered.map((key) => ({ key })));
  }

  /** @param {string} name */
  #toggle(name) {
    // A name that has just been used is about to be dropped, so a tap on it means to use it again.
    chooseName(chosenName() === name && chosen?.kept === KEPT_UNUSED ? null : name);
    this.draw();
  }
}
