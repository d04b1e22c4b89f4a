// Forms over the page. They are not modal: the alarm bar and the notices stay bright and within reach.

import { refusal } from "../core/api.js";
import { h, setText } from "../core/dom.js";
import { sentence } from "../core/format.js";

let closeOpen = null;

export function closeDialogs() {
  closeOpen?.();
}

/** `submit` may answer false to keep the form open. A refusal is shown in the form, which keeps what was typed. */
export function openDialog({ title, body, confirm, danger = false, submit }) {
  closeDialogs();
  const [opener, main] = [document.activeElement, document.querySelector("main")];
  const error = h("p.error", { role: "alert" });
  const accept = h(danger ? "button.danger" : "button.primary", { type: "submit" }, confirm);
  const cancel = h("button", { type: "button", onclick: close }, "Cancel");
  const content = [h("h2", { id: "dialog-title" }, title), h("div.fields", {}, body), error];
  const form = h("form.card.dialog", { novalidate: true, onsubmit });
  form.append(...content, h("div.actions", {}, cancel, accept));
  const onkeydown = (event) => event.key === "Escape" && close();
  const veil = h("div.veil", { role: "dialog", "aria-labelledby": "dialog-title", onkeydown }, form);
  const covered = main.firstChild;

  function close() {
    if (closeOpen !== close) return;
    closeOpen = null;
    veil.remove();
    covered.inert = false;
    opener?.focus();
  }

  async function onsubmit(event) {
    event.preventDefault();
    if (form.ariaBusy) return;
    form.ariaBusy = "true";
    setText(error, "");
    try {
      if ((await submit()) !== false) close();
    } catch (fault) {
      setText(error, `${sentence(refusal(fault).message)}.`);
    }
    form.ariaBusy = null;
  }

  closeOpen = close;
  covered.inert = true;
  main.append(veil);
  (form.querySelector("input, select") ?? cancel).focus();
  return { error, accept, cancel };
}

export function field(label, input) {
  return h("label.field", {}, h("span", {}, label), input);
}
