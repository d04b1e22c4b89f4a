// Finding a bed's alarms in the log, and keeping its number when its name is cut short.

import assert from "node:assert/strict";
import { test } from "node:test";
import { partsOf } from "../../service/web/dashboard/static/core/bed-name.js";
import { matcher } from "../../service/web/dashboard/static/report/search.js";

const LOG = [
  { beds: ["Bed 1"], patient: "p10", text: "SpO₂ low Ana" },
  { beds: ["Bed 1"], patient: "p10", text: "HR high" },
  { beds: ["Bed 12"], patient: "p1", text: "SpO₂ low 6 dips under 90 in 1 min" },
  { beds: ["Bed 07", "Isolation A"], patient: "1", text: "ABP sys low" },
  { beds: ["Isolation B"], patient: "4711", text: "ABP mean low Ana" },
];
const BEDS = [...LOG.flatMap((entry) => entry.beds), "Bed 90"];

/** @type {[string, number[]][]} */
const SEARCHES = [
  ["", [0, 1, 2, 3, 4]],
  ["Bed 1", [0, 1]],
  ["spo2 BED 1", [0]],
  ["bed 7", [3]],
  ["Bed 90", []],
  ["Isolation A", [3]],
  ["isol", [3, 4]],
  ["12", [2]],
  ["p1", [2]],
  ["4711", [4]],
  ["ana low", [0, 4]],
];
for (const [query, found] of SEARCHES) {
  test(`searching the log for "${query}"`, () => {
    const matches = matcher(query, BEDS);
    assert.deepEqual(
      [...LOG.keys()].filter((i) => matches(LOG[i])),
      found,
    );
  });
}

for (const [name, kept] of [
  ["Isolation room by the window 12", "12"],
  ["Bed 12B by the window", "12B"],
  ["Cardiothoracic ICU 2 north wing bed 14", "14"],
  ["201-3", "201-3"],
  ["p1", "p1"],
  ["Isolation A", "A"],
  ["Resuscitation", ""],
  ["patient-123456789012", "789012"],
]) {
  test(`"${name}" keeps "${kept}"`, () => {
    assert.equal(partsOf(name)[1], kept);
    assert.equal(partsOf(name).join(""), name);
  });
}
