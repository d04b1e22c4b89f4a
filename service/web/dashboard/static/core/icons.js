// Line icons on a grid of 20.

import { h } from "./dom.js";

const SPEAKER = "M3 8v4h3l4 3.5v-11L6 8z";
const PHONE = "M7 2.5h6q1 0 1 1v13q0 1-1 1H7q-1 0-1-1v-13q0-1 1-1zM9.5 15h1";
const PATHS = {
  back: "M12 4l-6 6 6 6",
  forward: "M8 4l6 6-6 6",
  up: "M4 12l6-6 6 6",
  down: "M4 8l6 6 6-6",
  check: "M4 10.5l4 4 8-9",
  rising: "M4 16L16 4M7 4h9v9",
  plus: "M10 4v12M4 10h12",
  minus: "M4 10h12",
  sound: `${SPEAKER}M13 7.5q2 2.5 0 5M15.5 5q4 5 0 10`,
  muted: `${SPEAKER}M13.5 8l4 4M17.5 8l-4 4`,
  warning: "M10 3l8 14H2zM10 8.5v3.5M10 14.5v.1",
  standby: "M10 3v7M6 5.5a6.2 6.2 0 1 0 8 0",
  limits: "M3 6h14M3 14h14M7 3.5v5M13 11.5v5",
  label: "M3 17l1-4 9.5-9.5 3 3L7 16zM11.5 5.5l3 3",
  leave: "M8 3H4v14h4M8 10h9M14 7l3 3-3 3",
  phone: PHONE,
  phoneOff: `${PHONE}M3 3l14 14`,
  lock: "M5 9h10v8H5zM7 9V6.5a3 3 0 0 1 6 0V9",
  person: "M10 10a3.2 3.2 0 1 0 0-6.4 3.2 3.2 0 0 0 0 6.4M4 17q0-4.5 6-4.5t6 4.5",
  close: "M5 5l10 10M15 5L5 15",
  download: "M10 3v10M6 9l4 4 4-4M4 17h12",
};

export function icon(name) {
  const [svg, path] = ["svg", "path"].map((tag) => document.createElementNS("http://www.w3.org/2000/svg", tag));
  svg.setAttribute("viewBox", "0 0 20 20");
  svg.setAttribute("class", "icon");
  svg.setAttribute("aria-hidden", "true");
  path.setAttribute("d", PATHS[name]);
  svg.append(path);
  return svg;
}

export function button(name, text, onclick) {
  return h("button", { type: "button", onclick }, icon(name), h("span", {}, text));
}

export function repeatButton(name, label, onclick) {
  const element = iconButton(name, label, onclick);
  element.dataset.repeats = "";
  return element;
}

export function iconButton(name, label, onclick) {
  return h("button.square", { type: "button", onclick, "aria-label": label, title: label }, icon(name));
}
