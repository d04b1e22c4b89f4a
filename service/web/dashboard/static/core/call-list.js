// Keeping a list of calls up to date from the changes that the service sends.

/** @typedef {{ id: string, priority: "low" | "medium" | "high", started_at: string }} Call */

const RANK = { high: 0, medium: 1, low: 2 };

/**
 * The list after these calls have been opened or changed, and those with the `removed` ids have left it.
 * It is in the service's own order: by priority, and then the oldest first.
 * @template {Call} T
 * @param {T[]} list
 * @param {T[]} changed
 * @param {string[]} removed
 * @returns {T[]}
 */
export function withChanges(list, changed, removed) {
  const calls = new Map([...list, ...changed].map((call) => [call.id, call]));
  for (const id of removed) calls.delete(id);
  return [...calls.values()].sort(
    (a, b) =>
      RANK[a.priority] - RANK[b.priority] ||
      Date.parse(a.started_at) - Date.parse(b.started_at) ||
      (a.id < b.id ? -1 : 1),
  );
}
