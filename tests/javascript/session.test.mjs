import assert from "node:assert/strict";
import { test } from "node:test";
import { needsDisplay, roleIn } from "../../service/web/dashboard/static/identity/session.js";

const STATION = { name: "ICU station", role: "viewer", wards: ["ICU"] };
const user = {
  name: "Ana",
  expires_at: "2026-03-01T10:15:00Z",
  grants: [
    { role: "clinician", wards: ["ccu"] },
    { role: "viewer", wards: ["nicu"] },
  ],
};

/** @param {"station" | "display"} kind */
function withScreen(kind) {
  return { ...STATION, user, screen: { name: "screen", kind, grants: [STATION] } };
}

test("a role holds in its own wards only, and a person's sign-in takes nothing from the station", () => {
  const wards = ["icu", "ccu", "nicu", "picu", undefined];
  assert.deepEqual(
    wards.map((ward) => roleIn(STATION, ward)),
    ["viewer", null, null, null, "viewer"],
  );
  assert.deepEqual(
    wards.map((ward) => roleIn(withScreen("station"), ward)),
    ["viewer", "clinician", "viewer", null, "clinician"],
  );
});

test("a display's session is asked for where the ward would otherwise be lost, but never in place of a token", () => {
  assert.equal(needsDisplay({ ...STATION, user }, "ccu"), true);
  assert.equal(needsDisplay({ ...STATION, user }, "picu"), false);
  assert.equal(needsDisplay(withScreen("display"), "ccu"), true);
  assert.equal(needsDisplay(withScreen("station"), "ccu"), false);
  assert.equal(needsDisplay(STATION, "icu"), false);
});
