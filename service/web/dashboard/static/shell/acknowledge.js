// Acknowledging alarms, as they were when this screen last drew them.

import { attempt, change, warn } from "./toasts.js";

/** A listener that ignores the second click of a double one, which could land on an alarm that has moved up. */
export const once = (listener) => (event) => event.detail > 1 || listener();

/** The service leaves alone an alarm that has sounded again since, as nobody has seen that yet. */
export function acknowledge(station, alarms) {
  const open = alarms.filter((alarm) => alarm.acknowledged_by === null);
  const send = async ({ id, soundings }) => {
    const { overtaken } = await change("POST", station.path("alarms", id, "acknowledge"), { soundings });
    if (overtaken) warn("Not acknowledged: the alarm has just sounded again.");
  };
  return attempt("acknowledge", () => Promise.all(open.map(send)));
}
