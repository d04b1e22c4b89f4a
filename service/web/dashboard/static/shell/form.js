// A dialog that changes something on the ward. Every such form keeps two rules, which are both here.
//
// 1. It never overwrites a change that its user has not seen. It follows the facts that it rests on, shows any that
//    changes, and is not sent until the user has ticked that. The request names the revision that the page then holds,
//    so the service refuses it if a change is still on its way here.
// 2. Whatever leaves a patient less watched is said in plain words, and must be ticked too.

import { h, setText, show } from "../core/dom.js";
import { dropName, keepName, NameButtons } from "../identity/name-choice.js";
import { Incomplete, openDialog } from "./dialog.js";

const FOLLOW_MS = 250;

/**
 * @typedef {Record<string, string>} Facts What is true, in words and by name: { "HR low": "50" }.
 *
 * @typedef {object} Review A second page, which shows what the form will do.
 * @property {string} confirm The words of its button.
 * @property {Node[]} body
 * @property {string[]} cautions A sentence for each way in which a patient will be less watched.
 *
 * @typedef {object} Form
 * @property {string} title
 * @property {Node[]} body
 * @property {string} confirm The words of its button.
 * @property {() => Facts} facts
 * @property {(name: string) => boolean} [overwrites] Whether sending it bears on a fact. By default it does on all.
 * @property {() => void} [refresh] Brings the fields that the user has not touched up to date.
 * @property {() => Review | null | Promise<Review | null>} [review] With null, it is sent at once.
 * @property {() => Promise<unknown>} send
 * @property {Node} [foot] Stays in view while the fields scroll.
 * @property {boolean} [signed] Whether it offers the names of the staff, of which one goes to the audit log.
 * @property {boolean} [danger]
 * @property {() => void} [closed]
 */

/** Sentences, with a box that must be ticked before the form is sent. */
class Attention {
  /** @type {HTMLElement} */
  #list = h("ul");
  /** @type {HTMLInputElement} */
  #box = h("input", { type: "checkbox" });
  /** @type {HTMLElement} */
  #choice;

  /**
   * @param {string} heading
   * @param {string} agreement The words beside the box.
   */
  constructor(heading, agreement) {
    this.agreement = agreement;
    this.#choice = h("label.choice", {}, this.#box, agreement);
    const attributes = { "data-kind": "danger", "aria-live": "assertive", hidden: true };
    this.element = h("div.note.attention", attributes, h("strong", {}, heading), this.#list, this.#choice);
  }

  /**
   * @param {string[]} sentences
   * @param {boolean} mustTick Whether to ask for the tick afresh.
   */
  say(sentences, mustTick) {
    this.#list.replaceChildren(...sentences.map((text) => h("li", {}, text)));
    show(this.element, sentences.length);
    if (mustTick) this.#box.checked = false;
    show(this.#choice, sentences.length && (mustTick || this.#box.required));
    this.#box.required = !this.#choice.hidden;
  }

  requireTick() {
    if (!this.#box.required || this.#box.checked) return;
    this.#choice.scrollIntoView({ block: "nearest" });
    throw new Incomplete(`first tick “${this.agreement}”`);
  }
}

/** @param {Form} form */
export function openForm(form) {
  const news = new Attention("Changed while this form was open", "I have seen this");
  const cautions = new Attention("This leaves a patient less watched", "I mean to do this");
  const [editor, reviewed] = [h("div.fields", {}, form.body), h("div.fields", { hidden: true })];
  const foot = h("div.dialog-foot", {}, form.foot);
  const back = h("button.edit-again", { type: "button", onclick: () => turnTo(null) }, "Edit again");
  /** @type {Map<string, string>} */
  const changes = new Map();
  const staff = form.signed ? new NameButtons() : null;
  staff?.draw();
  let seen = form.facts();
  let edits = 0;
  editor.addEventListener("input", () => edits++);

  const timer = setInterval(() => {
    keepName();
    staff?.draw();
    follow();
  }, FOLLOW_MS);
  const dialog = openDialog({
    title: form.title,
    body: [editor, reviewed],
    foot: h("div.dialog-foot", {}, foot, staff?.element, news.element),
    confirm: form.confirm,
    danger: form.danger,
    submit,
    closed() {
      clearInterval(timer);
      dropName();
      form.closed?.();
    },
  });

  /** Shows the facts that have changed since it last looked. */
  function follow() {
    const [before, present] = [seen, form.facts()];
    const names = Object.keys({ ...before, ...present }).filter((name) => before[name] !== present[name]);
    if (!names.length) return;
    seen = present;
    for (const name of names) {
      changes.set(name, `${name} is now ${present[name] ?? "gone"}${before[name] ? `. It was ${before[name]}` : ""}.`);
    }
    const overwritten = names.some((name) => form.overwrites?.(name) ?? true);
    form.refresh?.();
    news.say([...changes.values()], overwritten);
    if (!overwritten) return;
    edits++;
    if (!reviewed.hidden) turnTo(null);
  }

  /** @param {Review | null} review With null, it turns back to the fields. */
  function turnTo(review) {
    for (const each of [editor, foot]) show(each, !review);
    show(reviewed, review);
    reviewed.replaceChildren(...(review ? [cautions.element, ...review.body, back] : []));
    cautions.say(review?.cautions ?? [], true);
    setText(dialog.accept, review?.confirm ?? form.confirm);
    setText(dialog.error, "");
    reviewed.parentElement.scrollTo(0, 0);
    // Not the button that confirms, so that Enter cannot skip the review.
    (review ? back : editor.querySelector("input"))?.focus({ preventScroll: true });
  }

  async function submit() {
    follow();
    news.requireTick();
    if (reviewed.hidden) {
      const asked = edits;
      const review = await form.review?.();
      follow();
      // A review of fields that have changed since would not be of what is sent.
      if (asked !== edits) return false;
      if (review) {
        turnTo(review);
        return false;
      }
    }
    cautions.requireTick();
    await form.send();
    return true;
  }

  return dialog;
}
