// The service's variables, and how each is named, coloured and grouped on screen.

const SHORT = { SpO2: "SpO₂", EtCO2: "EtCO₂", PULSE: "Pulse", RESP: "Resp", TEMP: "Temp" };
const PARTS = { S: "sys", D: "dia", M: "mean" };
// The colours of most bedside monitors.
const COLOURS = {
  HR: "#43e08a",
  PULSE: "#4fd4f4",
  SpO2: "#4fd4f4",
  ABP: "#ff7a7a",
  RESP: "#f5dd6b",
  PAP: "#ffb454",
  CVP: "#86adff",
  NIBP: "#f29be8",
  TEMP: "#d9c8ff",
};
const PLAIN = "#dfe6ee";

let variables = new Map();
export let profiles = [];
let profileDetails = {};
export let alarmTitles = {};

export function setCatalogue(catalogue) {
  variables = new Map(catalogue.variables.map((each) => [each.name, each]));
  profiles = catalogue.profiles;
  profileDetails = catalogue.profile_details ?? {};
  alarmTitles = catalogue.alarm_titles ?? {};
}

export const isKnown = (name) => variables.has(name);

/** { guaranteed, evaluated, limits }. One that the site no longer has is taken to be like the default. */
export function profile(name) {
  return Object.hasOwn(profileDetails, name) ? profileDetails[name] : { guaranteed: true, evaluated: true, limits: {} };
}

/** What is connected and disconnected as one, such as "oximeter". */
export const sensorOf = (name) => variable(name).sensor || name;

/** These variables in a few words, such as "SpO₂ and Pulse". */
export function spoken(names) {
  return parameters(names)
    .map(({ key }) => shortName(key))
    .join(" and ");
}

/** The variables of a sensor, among those that a bed has; or else all of that sensor's. */
export function variablesOf(sensor, names) {
  const [own, all] = [names, [...variables.keys()]].map((each) => each.filter((name) => sensorOf(name) === sensor));
  return own.length ? own : all;
}

/** One that the catalogue lacks is shown by its name. */
export function variable(name) {
  return variables.get(name) ?? { name, label: name, unit: "", block: name, margin: 1, range: [-Infinity, Infinity] };
}

/** What a monitor shows as one number: ABP for ABP_S, ABP_D and ABP_M. */
export const parameterOf = (name) => name.replace(/_[SDM]$/, "");
export const colourOf = (name) => (Object.hasOwn(COLOURS, parameterOf(name)) ? COLOURS[parameterOf(name)] : PLAIN);
export const isEpisodic = (name) => !variable(name).block;

export function shortName(name) {
  const parameter = parameterOf(name);
  if (parameter !== name) return `${parameter} ${PARTS[name.at(-1)]}`;
  return Object.hasOwn(SHORT, name) ? SHORT[name] : name;
}

export function inOrder(names) {
  return [...new Set([...variables.keys(), ...names])].filter((name) => names.includes(name));
}

/** These variables as parameters, in display order: { key, names }, a pressure's names being S, D, M. */
export function parameters(names) {
  return [...new Set(inOrder(names).map(parameterOf))].map((key) => ({
    key,
    names: names.includes(key) ? [key] : Object.keys(PARTS).map((part) => `${key}_${part}`),
  }));
}

export function isValid(name, value) {
  const [lowest, highest] = variable(name).range;
  return value != null && value >= lowest && value <= highest;
}

export function figure(name, value) {
  const digits = variable(name).margin < 1 ? 1 : 0;
  return (Number(value.toFixed(digits)) || 0).toFixed(digits);
}
