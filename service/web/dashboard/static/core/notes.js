// What staff must know about a bed that is no alarm: standby, its profile, a moved clock, a limit that keeps calling.

import { inOrder, profile, shortName, spoken, variablesOf } from "./catalogue.js";
import { SECOND } from "./clock.js";
import { duration, listed, moment } from "./format.js";
import { titleOf } from "./wording.js";

export const NO_GUARANTEES =
  "It has none of the safety guarantees. An extreme, repeated or worsening reading may ring late or never.";
export const NOT_EVALUATED =
  "It has not been evaluated on recordings. Its limits are starting values: check them for this patient.";

/** Notes are { key, kind, brief, text }, gravest first. `brief` fits on a tile, and `text` is whole sentences. */
export function notesOf(bed, calls) {
  const kinds = [limitWarnings, standbys, retired, noNurse, profileNotes, recurringLimits, movedClocks];
  return kinds.flatMap((kind) => kind(bed, calls)).map((note) => ({ ...note, key: note.text }));
}

function limitWarnings({ patient }) {
  const heading = ({ kind }) => ({ off: "Alarms off", adult_limit: "Adult limit" })[kind] ?? "Unusual limit";
  const words = ({ variable, limit }) =>
    [shortName(variable), limit?.replace("_", " "), patient.limits[variable]?.[limit]].filter((each) => each != null);
  return [...new Set(patient.warnings.map(heading))].map((title) => {
    const warnings = patient.warnings.filter((each) => heading(each) === title);
    const limits = new Set(warnings.map((each) => words(each).join(" ")));
    const text = warnings.map((each) => each.text).join(" ");
    return { kind: "danger", brief: `${title}: ${[...limits].join(", ")}`, text };
  });
}

function retired({ patient }) {
  const names = inOrder(patient.retired).map(shortName);
  const text = `Gone for good, so not missed: ${listed(names)}. A new reading is watched as ever.`;
  return names.length ? [{ kind: "standby", brief: `Gone: ${names.join(", ")}`, text }] : [];
}

function noNurse(bed, calls) {
  const text = "This bed has no nurse, so its calls skip the nurse and the backup.";
  return calls.lacksNurse(bed) ? [{ kind: "danger", brief: "No nurse", text }] : [];
}

function standbys({ patient, names }) {
  const note = (brief, what, expiry) => {
    const until = expiry ? moment(Date.parse(expiry), false) : null;
    return {
      kind: "standby",
      brief: until ? `${brief} to ${until}` : brief,
      text: `${what} on standby until ${until ? `${until}, or until ` : ""}readings return.`,
    };
  };
  if (patient.standby) return [note("Standby", "The whole bed is", patient.standby_until)];
  return Object.entries(patient.standbys).map(([sensor, expiry]) => {
    const what = spoken(variablesOf(sensor, names)) || sensor;
    return note(`${what.split(" and ")[0]} standby`, what, expiry);
  });
}

function profileNotes({ patient }) {
  const { guaranteed, evaluated } = profile(patient.profile);
  const note = (kind, brief, text) => [{ kind, brief, text: `The profile is ${patient.profile}. ${text}` }];
  if (!guaranteed) return note("danger", "No guarantees", NO_GUARANTEES);
  return evaluated ? [] : note("plain", `${patient.profile}: not evaluated`, NOT_EVALUATED);
}

function recurringLimits({ patient }) {
  return patient.recurring.map((limit) => {
    const since = moment(Date.parse(limit.since), false);
    return {
      kind: "advice",
      brief: `${titleOf(limit)} keeps calling`,
      text: `${titleOf(limit)} has called ${limit.calls} times since ${since}. Does ${limit.limit} fit this patient?`,
    };
  });
}

/** Clocks that are equally wrong share a note, as a sender that names no source has a clock for each variable. */
function movedClocks({ patient }) {
  const clocks = Object.entries(patient.clocks);
  const error = (seconds) => `${duration(Math.abs(seconds) * SECOND)} ${seconds < 0 ? "fast" : "slow"}`;
  return [...new Set(clocks.map(([, seconds]) => error(seconds)))].map((words) => {
    const sources = clocks.filter(([, seconds]) => error(seconds) === words).map(([source]) => shortName(source));
    return {
      kind: "plain",
      brief: `Clock ${words}`,
      text: `The clock of ${listed(sources)} is ${words}. The times shown here allow for that.`,
    };
  });
}
