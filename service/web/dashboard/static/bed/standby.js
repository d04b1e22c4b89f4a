// Putting a bed, or one of its sensors, on standby.

import { isEpisodic, sensorOf, spoken, variablesOf } from "../core/catalogue.js";
import { h, select } from "../core/dom.js";
import { field, openDialog } from "../shell/dialog.js";

const LENGTHS = [
  ...[15, 30].map((minutes) => [minutes * 60, `${minutes} minutes`]),
  [3600, "1 hour"],
  ...[2, 4, 8, 12, 24].map((hours) => [hours * 3600, `${hours} hours`]),
];
const DEFAULT_SECONDS = 7200;

/** `send` is given the body of the request. */
export function startStandby(bed, send) {
  const sensors = new Set(bed.names.filter((name) => !isEpisodic(name)).map(sensorOf));
  const groups = [...sensors].map((sensor) => variablesOf(sensor, bed.names));
  const what = select([[undefined, "The whole bed"], ...groups.map((names) => [names, `Only ${spoken(names)}`])]);
  const length = select(LENGTHS, DEFAULT_SECONDS);
  const explanation =
    "No alarm will say that its signal is missing. Readings that still come are watched. " +
    "Disconnect within 2 minutes. The standby ends when readings return, or when the time is up.";
  openDialog({
    title: `Standby for ${bed.label}`,
    body: [h("p", {}, explanation), field("What is disconnected", what.element), field("For at most", length.element)],
    confirm: "Start standby",
    submit: () => send({ variables: what.value, seconds: length.value }),
  });
}
