// Acknowledging alarms, and only those that the user has had the time to see.

import { refusal } from "../core/api.js";
import { SECOND, Stopwatch } from "../core/clock.js";
import { setAttribute } from "../core/dom.js";
import { attempt, change, warn } from "./toasts.js";

// About as long as a finger that is already on its way takes to land.
const SETTLING = 0.5 * SECOND;

/** Buttons that answer an alarm, and that do nothing just after it has appeared, moved or sounded again. */
export class Settling {
  #state = null;
  #since = null;

  constructor(...buttons) {
    this.buttons = buttons;
    const hold = (event) => event.currentTarget.ariaDisabled && event.stopImmediatePropagation();
    for (const button of buttons) button.addEventListener("click", hold, true);
  }

  /** `position` is the place in its list of what shows these alarms. */
  update(position, alarms) {
    const state = JSON.stringify([position, alarms.map(({ id, soundings }) => [id, soundings])]);
    if (state !== this.#state) [this.#state, this.#since] = [state, new Stopwatch()];
    for (const button of this.buttons) setAttribute(button, "aria-disabled", this.#since.elapsed < SETTLING && "true");
  }
}

export async function answerCall(station, id, verb, fields = {}) {
  try {
    await change("POST", station.path("calls", id, verb), { by: station.person, ...fields });
  } catch (error) {
    const { status, message } = refusal(error);
    if (status === 409 && verb === "accept") warn("Not accepted: the alarm has just changed. Look again.");
    // A call that is over is already leaving the screen.
    else if (status !== 404) warn(`Could not ${verb}: ${message}.`);
  }
}

/** The service leaves alone an alarm that has sounded again since, as nobody has seen that yet. */
export function acknowledge(station, alarms) {
  const open = alarms.filter((alarm) => alarm.acknowledged_by === null);
  const send = async ({ id, soundings }) => {
    const { overtaken } = await change("POST", station.path("alarms", id, "acknowledge"), { soundings });
    if (overtaken) warn("Not acknowledged: the alarm has just sounded again.");
  };
  return attempt("acknowledge", () => Promise.all(open.map(send)));
}
