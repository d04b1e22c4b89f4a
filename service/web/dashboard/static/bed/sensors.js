// Ending the standby of one sensor among several, and saying that a variable is gone for good.

import { inOrder, isEpisodic, shortName, spoken, variablesOf } from "../core/catalogue.js";
import { h } from "../core/dom.js";
import { Incomplete, openDialog } from "../shell/dialog.js";

/**
 * @typedef {object} Bed
 * @property {string} label
 * @property {string[]} names Its variables.
 * @property {(name: string) => number | null} present
 * @property {{ standbys: Record<string, string>, retired: string[] }} patient
 *
 * @typedef {(variables: string[]) => Promise<unknown>} Send
 */

/**
 * @param {Bed} bed
 * @param {Send} send
 */
export function chooseStandbysToEnd(bed, send) {
  const sensors = Object.keys(bed.patient.standbys);
  choose(send, {
    title: `End standby for ${bed.label}`,
    explanation: "Tick what is connected again. The rest stays on standby.",
    choices: sensors.map((sensor) => ({ name: sensor, words: spoken(variablesOf(sensor, bed.names)) || sensor })),
    confirm: "End standby",
  });
}

/**
 * @param {Bed} bed
 * @param {Send} send
 */
export function retireVariables(bed, send) {
  const names = inOrder(bed.names.filter((name) => !isEpisodic(name) && !bed.patient.retired.includes(name)));
  choose(send, {
    title: `What is gone for good at ${bed.label}?`,
    explanation:
      "No alarm will say that it is missing, and the tile will say that it is gone. " +
      "It is watched again as soon as it has a reading. For a short disconnection, use Standby.",
    choices: names.map((name) => {
      const disabled = bed.present(name) !== null;
      return { name, words: [shortName(name), h("small.soft", {}, disabled && "still reading")], disabled };
    }),
    confirm: "Stop expecting it",
    danger: true,
  });
}

/**
 * @param {Send} send
 * @param {object} form
 * @param {string} form.title
 * @param {string} form.explanation
 * @param {{ name: string, words: unknown, disabled?: boolean }[]} form.choices
 * @param {string} form.confirm
 * @param {boolean} [form.danger]
 */
function choose(send, { title, explanation, choices, confirm, danger }) {
  const labels = choices.map(({ name, words, disabled }) =>
    h("label.choice", {}, h("input", { type: "checkbox", value: name, disabled }), h("span", {}, words)),
  );
  const group = h("div.bed-choices", {}, labels);
  function submit() {
    const ticked = [...group.querySelectorAll("input")].filter((box) => box.checked).map((box) => box.value);
    if (!ticked.length) throw new Incomplete("tick at least one");
    return send(ticked);
  }
  const body = [h("p", {}, explanation), group];
  openDialog({ title, body, confirm, danger, submit, foot: null, closed: null });
}
