// A ward's escalation policy: the order in which people are called, and how long each step waits.

import { get } from "../core/api.js";
import { SECOND } from "../core/clock.js";
import { h, select, show } from "../core/dom.js";
import { duration } from "../core/format.js";
import { button, iconButton } from "../core/icons.js";
import { Incomplete } from "../shell/dialog.js";
import { openForm } from "../shell/form.js";
import { attempt, change } from "../shell/toasts.js";
import { nameField } from "./beds.js";

const ROLES = { nurse: "The bed's nurse", backup: "The backup", everyone: "Everyone" };
const PRIORITIES = ["high", "medium", "low"];
const USUAL_SECONDS = { high: 30, medium: 120 };
const DEFAULT_STEPS = Object.keys(ROLES).map((to) => ({ to, seconds: USUAL_SECONDS }));
const MOST_SECONDS = 3600;
const MOST_STEPS = 20;

/** Each step as { who, when }. */
export function stepsInWords(steps) {
  return steps.map(({ to, name, seconds }) => {
    const waits = PRIORITIES.filter((priority) => seconds[priority] != null);
    const when = waits.map((priority) => `${duration(seconds[priority] * SECOND)} for ${priority} priority`);
    return { who: ROLES[to] ?? (to === "destination" ? `Forward to ${name}` : name), when: when.join(", ") };
  });
}

class Step {
  constructor({ to, name, seconds }, destinations, calls, move) {
    const offered = to === "destination" ? [...new Set([...destinations, name])] : destinations;
    const choices = [
      ...Object.entries(ROLES).map(([role, words]) => [{ to: role }, words]),
      [{ to: "person" }, "A named person"],
      ...offered.map((each) => [{ to: "destination", name: each }, `Forward to ${each}`]),
    ];
    const chosen = choices.find(([each]) => each.to === to && (to !== "destination" || each.name === name));
    this.who = select(choices, chosen?.[0]);
    this.who.element.ariaLabel = "Who is called";
    this.person = nameField("Name", calls, to === "person" && name);
    const askName = () => show(this.person.element, this.who.value.to === "person");
    this.who.element.onchange = askName;
    askName();
    this.waits = PRIORITIES.map((priority) =>
      h("input", {
        value: seconds[priority],
        inputmode: "numeric",
        placeholder: "skip",
        "aria-label": `Seconds for ${priority} priority`,
      }),
    );
    const controls = h(
      "div.step-controls",
      {},
      iconButton("up", "Move step up", () => move(this, -1)),
      iconButton("down", "Move step down", () => move(this, 1)),
      iconButton("close", "Remove step", () => move(this, null)),
    );
    const cells = [[this.who.element, this.person.element], ...this.waits, controls];
    this.element = h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    );
  }

  read(number) {
    const given = PRIORITIES.map((priority, i) => [priority, this.waits[i].value.trim()]).filter(([, text]) => text);
    const seconds = Object.fromEntries(given.map(([priority, text]) => [priority, Number(text.replace(",", "."))]));
    const step = { ...this.who.value, seconds };
    if (!given.length) throw new Incomplete(`step ${number} has no waits. Give it one, or remove the step`);
    if (Object.values(seconds).some((wait) => !(wait >= 1 && wait <= MOST_SECONDS)))
      throw new Incomplete(`in step ${number}, each wait must be a number of seconds from 1 to ${MOST_SECONDS}`);
    if (step.to !== "person") return step;
    if (!this.person.value) throw new Incomplete(`in step ${number}, give the name of the person to call`);
    return { ...step, name: this.person.value };
  }
}

export function editPolicy(station) {
  const path = station.path("escalation");
  return attempt("read the policy", async () => openEditor(station, path, await get(path)));
}

function openEditor({ calls }, path, policy) {
  const { destinations } = policy;
  calls.policy ??= policy;
  let steps = [];
  let touched = false;
  let restored = false;
  const rows = h("tbody", { oninput: () => edited() });
  const stepOf = (step) => new Step(step, destinations, calls, move);
  const read = () => steps.map((step, i) => step.read(i + 1));

  function edited(toDefault = false) {
    [touched, restored] = [true, toDefault];
  }

  function list(next) {
    const focused = document.activeElement;
    steps = next;
    rows.replaceChildren(...steps.map((step) => step.element));
    focused?.focus();
  }

  function move(step, by) {
    const others = steps.filter((each) => each !== step);
    if (by !== null) others.splice(Math.max(steps.indexOf(step) + by, 0), 0, step);
    edited();
    list(others);
  }

  function add() {
    edited();
    list([...steps, stepOf({ to: "everyone", seconds: USUAL_SECONDS })]);
  }

  function restore() {
    edited(true);
    list(DEFAULT_STEPS.map(stepOf));
  }

  function refresh() {
    if (!touched) list(calls.policy.steps.map(stepOf));
  }

  function review() {
    const proposed = read();
    const calling = (priority, all) => all.some((step) => priority in step.seconds);
    if (proposed.length > MOST_STEPS) throw new Incomplete(`there can be at most ${MOST_STEPS} steps`);
    if (!calling("high", proposed)) throw new Incomplete("some step needs a wait under High, or nobody is called");
    const dropped = PRIORITIES.filter((each) => calling(each, calls.policy.steps) && !calling(each, proposed));
    const cautions = dropped.map((each) => `An alarm of ${each} priority will call no phone.`);
    const body = [h("p", {}, `The order will be ${inOneLine(proposed)}.`)];
    return cautions.length ? { confirm: "Confirm order", body, cautions } : null;
  }

  function send() {
    const options = { revision: calls.policy.revision };
    return restored ? change("DELETE", path, undefined, options) : change("PUT", path, { steps: read() }, options);
  }

  refresh();
  const head = h(
    "tr",
    {},
    ["Who is called", "High", "Medium", "Low", ""].map((text) => h("th", {}, text)),
  );
  const toDefault = h("button", { type: "button", onclick: restore }, "Back to the default");
  openForm({
    title: "Who is called",
    body: [
      h("p", {}, "Each step has this many seconds to answer before the next is called. An empty field skips the step."),
      h("table.step-table", {}, h("thead", {}, head), rows),
      h("div.toolbar", {}, button("plus", "Add step", add), toDefault),
    ],
    confirm: "Save",
    facts: () => ({ "The order": inOneLine(calls.policy.steps) }),
    overwrites: () => touched,
    refresh,
    review,
    send,
  });
}

function inOneLine(steps) {
  return stepsInWords(steps)
    .map(({ who, when }) => `${who} (${when})`)
    .join(", then ");
}
