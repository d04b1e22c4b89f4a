// Doing what the user asked for, and saying so where it did not wholly work.

import { refusal, request } from "../core/api.js";
import { SECOND } from "../core/clock.js";
import { h } from "../core/dom.js";
import { icon } from "../core/icons.js";
import { useName } from "../identity/name-choice.js";
import { covering } from "./second-taps.js";

// The changes that can carry the name of whoever makes them at a shared station.
const SIGNED = /^v1\/wards\/[^/]+\/(alarms|patients)\//;

export const toasts = h("div.toasts", { role: "alert" });

function toast(symbol, text, seconds) {
  if ([...toasts.children].some((each) => each.textContent === text)) return;
  const element = h("p.toast", {}, icon(symbol), text);
  toasts.append(element);
  setTimeout(() => element.remove(), seconds * SECOND);
}

export const warn = (text) => toast("warning", text, 10);
export const tell = (text) => toast("check", text, 5);

/** Make a change. What it does to the screen comes by the streams, as it does to every other screen. */
export async function change(method, path, body, options = {}) {
  const query = SIGNED.test(path) ? { ...options.query, by: useName() } : options.query;
  const { durable, body: answer } = await covering(request(method, path, { body, seconds: 10, ...options, query }));
  if (!durable) warn("Done, but not saved yet: a restart of the service now would undo it.");
  return answer;
}

/** Run an action that has no form to show its failure in. */
export async function attempt(what, action) {
  try {
    await action();
  } catch (error) {
    warn(`Could not ${what}: ${refusal(error).message}.`);
  }
}
