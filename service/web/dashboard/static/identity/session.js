// What the answer of GET /v1/session means for this screen. Nothing here touches the page.

/**
 * @typedef {{ role: string, wards: string[] | null }} Grant A role in some wards, or with null in all.
 * @typedef {{ name: string, grants: Grant[] }} Holder
 *
 * @typedef {object} Session
 * @property {string} name
 * @property {string} role
 * @property {string[] | null} wards
 * @property {Holder & { expires_at: string }} [user] The person who has signed in by OpenID Connect.
 * @property {Holder & { kind: "station" | "display" }} [screen] What goes on when that person's session ends.
 */

export const SIGN_IN_CHANNEL = "quietward sign-in";
const ROLES = ["gateway", "viewer", "responder", "clinician", "admin"];

/**
 * @param {Grant} grant
 * @param {string | undefined} ward
 */
function covers({ wards }, ward) {
  return !ward || wards === null || wards.some((each) => each.toLowerCase() === ward.toLowerCase());
}

/**
 * The highest role that the person or the screen has in a ward, or null if neither may see it.
 * @param {Session} session
 * @param {string | undefined} ward With none, the highest role anywhere.
 */
export function roleIn(session, ward) {
  const holders = [session.user, session.screen].filter((holder) => holder !== undefined);
  const grants = holders.length ? holders.flatMap((holder) => holder.grants) : [session];
  return ROLES.findLast((role) => grants.some((grant) => grant.role === role && covers(grant, ward))) ?? null;
}

/**
 * Whether this screen would lose its ward when the person's session ends, and can be given a display's session.
 * @param {Session} session
 * @param {string} ward
 */
export function needsDisplay({ user, screen }, ward) {
  if (!user?.grants.some((grant) => covers(grant, ward))) return false;
  return !screen || (screen.kind === "display" && !screen.grants.some((grant) => covers(grant, ward)));
}

/**
 * Whether the screen shows only the live ward, because the person who opened it has been signed out.
 * @param {Session | null} session
 */
export function isLiveOnly(session) {
  return session?.screen?.kind === "display" && !session.user;
}
