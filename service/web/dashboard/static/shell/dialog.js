// Forms over the page. They are not modal: the alarm bar and the notices stay bright and within reach.

import { Refusal, refusal } from "../core/api.js";
import { h, setText } from "../core/dom.js";
import { sentence } from "../core/format.js";

/** What `submit` throws to have the form say that something is missing or wrong. */
export class Incomplete extends Refusal {
  constructor(detail) {
    super(422, detail);
  }
}

let closeOpen = null;

export function closeDialogs() {
  const wasOpen = closeOpen !== null;
  closeOpen?.();
  return wasOpen;
}

/**
 * `submit` may answer false to keep the form open. A refusal is shown in the form, which keeps what was typed.
 * With no `confirm` there is nothing to submit. `foot` stays in view while the body scrolls.
 */
export function openDialog({ title, body, foot, confirm, danger = false, submit, closed }) {
  closeDialogs();
  const [opener, main] = [document.activeElement, document.querySelector("main")];
  const error = h("p.error", { role: "alert" });
  const accept = h(danger ? "button.danger" : "button.primary", { type: "submit", hidden: !confirm }, confirm);
  const cancel = h("button", { type: "button", onclick: close }, confirm ? "Cancel" : "Close");
  const content = [h("h2", { id: "dialog-title" }, title), h("div.fields", {}, body), foot ?? "", error];
  const form = h("form.card.dialog", { novalidate: true, onsubmit });
  form.append(...content, h("div.actions", {}, cancel, accept));
  const veil = h("div.veil", { role: "dialog", "aria-labelledby": "dialog-title" }, form);
  const covered = main.firstChild;

  function close() {
    if (closeOpen !== close) return;
    closeOpen = null;
    veil.remove();
    covered.inert = false;
    opener?.focus();
    closed?.();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (form.ariaBusy || !confirm) return;
    form.ariaBusy = "true";
    setText(error, "");
    try {
      if ((await submit()) !== false) close();
    } catch (fault) {
      setText(error, `${sentence(refusal(fault).message).replace(/\.$/, "")}.`);
    }
    form.ariaBusy = null;
  }

  closeOpen = close;
  covered.inert = true;
  main.append(veil);
  (form.querySelector(".fields :is(input:enabled, select)") ?? cancel).focus();
  return { error, accept, close };
}

export function field(label, input) {
  return h("label.field", {}, h("span", {}, label), input);
}
