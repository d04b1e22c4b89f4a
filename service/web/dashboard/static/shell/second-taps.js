// A second tap, click or Enter never does something else.
//
// After a press, whatever is under the finger may change: a dialog opens, a call leaves, Pause turns into Resume. So no
// control guards itself. Instead an invisible cover lies on the spot for a moment, and takes the second press.

import { h } from "../core/dom.js";

// Systems take up to 500 ms for a double click.
const COVER_MS = 600;
// A control that is meant to be pressed again and again, such as Zoom in, is marked `data-repeats`.
const CONTROLS = ":is(a, button, summary, .choice):not([data-repeats])";

/** @type {HTMLElement} */
const cover = h("div.tap-cover", { hidden: true });
/** @type {ReturnType<typeof setTimeout> | undefined} */
let timer;
let changesUnderWay = 0;
let lastKey = { key: "", time: 0 };

/** Begin guarding the page. Gives an element that must be put on it. */
export function guardSecondTaps() {
  addEventListener("click", onClick, true);
  addEventListener("keydown", onKey, true);
  for (const type of ["input", "pointerdown"]) addEventListener(type, forgetKey, true);
  // Or the second press would take the focus from a form that has just opened.
  cover.addEventListener("mousedown", (event) => event.preventDefault());
  return cover;
}

/**
 * Keep the cover on until a change has been answered, since a slow service is what makes people press again.
 * @template T
 * @param {Promise<T>} change
 */
export async function covering(change) {
  changesUnderWay++;
  try {
    return await change;
  } finally {
    changesUnderWay--;
    uncoverSoon();
  }
}

/** @param {MouseEvent} event */
function onClick({ target, detail, clientX, clientY }) {
  // A click that comes from the keyboard has no spot.
  if (!detail || !(target instanceof Element) || !(target === cover || target.closest(CONTROLS))) return;
  Object.assign(cover.style, { left: `${clientX}px`, top: `${clientY}px` });
  cover.hidden = false;
  uncoverSoon();
}

function uncoverSoon() {
  clearTimeout(timer);
  timer = setTimeout(() => {
    cover.hidden ||= changesUnderWay === 0;
  }, COVER_MS);
}

/** @param {KeyboardEvent} event */
function onKey(event) {
  const { key, target, timeStamp } = event;
  const onControl = target instanceof Element && target.closest(CONTROLS);
  const repeats = target instanceof Element && target.closest("[data-repeats]");
  const presses = !repeats && (key === "Enter" || key === "Escape" || (key === " " && onControl));
  const again = event.repeat || (key === lastKey.key && timeStamp - lastKey.time < COVER_MS);
  lastKey = { key, time: timeStamp };
  if (!presses || !again) return;
  event.preventDefault();
  event.stopImmediatePropagation();
}

function forgetKey() {
  lastKey = { key: "", time: 0 };
}
