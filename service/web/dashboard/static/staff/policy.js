// A ward's escalation policy: the order in which people are called, and how long each step waits.

import { get } from "../core/api.js";
import { SECOND } from "../core/clock.js";
import { h, select, show } from "../core/dom.js";
import { duration } from "../core/format.js";
import { button, iconButton } from "../core/icons.js";
import { Incomplete, openDialog } from "../shell/dialog.js";
import { attempt, change } from "../shell/toasts.js";

const ROLES = { nurse: "The bed's nurse", backup: "The backup", everyone: "Everyone" };
const PRIORITIES = ["high", "medium", "low"];
const USUAL_SECONDS = { high: 30, medium: 120 };

/** Each step as { who, when }. */
export function stepsInWords(steps) {
  return steps.map(({ to, name, seconds }) => {
    const waits = PRIORITIES.filter((priority) => seconds[priority] != null);
    const when = waits.map((priority) => `${duration(seconds[priority] * SECOND)} for ${priority} priority`);
    return { who: ROLES[to] ?? (to === "destination" ? `Forward to ${name}` : name), when: when.join(", ") };
  });
}

class Step {
  constructor({ to, name, seconds }, destinations, remove) {
    const choices = [
      ...Object.entries(ROLES).map(([role, words]) => [{ to: role }, words]),
      [{ to: "person" }, "A named person"],
      ...destinations.map((each) => [{ to: "destination", name: each }, `Forward to ${each}`]),
    ];
    const chosen = choices.find(([each]) => each.to === to && (to !== "destination" || each.name === name));
    this.who = select(choices, chosen?.[0]);
    this.who.element.ariaLabel = "Who is called";
    this.person = h("input", { value: to === "person" && name, placeholder: "Name", "aria-label": "Name" });
    const askName = () => show(this.person, this.who.value.to === "person");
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
    const cells = [
      [this.who.element, this.person],
      ...this.waits,
      iconButton("close", "Remove step", () => remove(this)),
    ];
    this.element = h(
      "tr",
      {},
      cells.map((cell) => h("td", {}, cell)),
    );
  }

  get value() {
    const given = PRIORITIES.map((priority, i) => [priority, this.waits[i].value.trim()]).filter(([, text]) => text);
    if (given.some(([, text]) => !/^\d+(\.\d+)?$/.test(text)))
      throw new Incomplete("a wait must be a number of seconds");
    const step = {
      ...this.who.value,
      seconds: Object.fromEntries(given.map(([priority, text]) => [priority, Number(text)])),
    };
    return step.to === "person" ? { ...step, name: this.person.value.trim() } : step;
  }
}

export function editPolicy(station) {
  const path = station.path("escalation");
  return attempt("read the policy", async () => openEditor(path, await get(path)));
}

function openEditor(path, policy) {
  const steps = [];
  const rows = h("tbody");

  function append(step) {
    steps.push(new Step(step, policy.destinations, remove));
    rows.append(steps.at(-1).element);
  }

  function remove(step) {
    steps.splice(steps.indexOf(step), 1);
    step.element.remove();
  }

  async function restore() {
    await change("DELETE", path);
    dialog.close();
  }

  policy.steps.forEach(append);
  const head = h(
    "tr",
    {},
    ["Who is called", "High", "Medium", "Low", ""].map((text) => h("th", {}, text)),
  );
  const dialog = openDialog({
    title: "Who is called",
    body: [
      h("p", {}, "Each step has this many seconds to answer before the next is called. An empty field skips the step."),
      h("table.step-table", {}, h("thead", {}, head), rows),
      h(
        "div.toolbar",
        {},
        button("plus", "Add step", () => append({ to: "everyone", seconds: USUAL_SECONDS })),
        !policy.default &&
          h(
            "button",
            { type: "button", onclick: () => attempt("restore the default", restore) },
            "Back to the default",
          ),
      ),
    ],
    confirm: "Save",
    submit: () => change("PUT", path, { steps: steps.map((step) => step.value) }),
  });
}
