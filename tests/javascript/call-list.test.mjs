// A list of calls that is kept up to date from changes.

import assert from "node:assert/strict";
import { test } from "node:test";
import { withChanges } from "../../service/web/dashboard/static/core/call-list.js";

/**
 * @param {string} id
 * @param {"medium" | "high"} priority
 * @param {string} second
 */
const call = (id, priority, second) => ({ id, priority, started_at: `2026-03-01T10:00:${second}Z` });

test("a changed call takes its old one's place, and the list stays by priority and then by age", () => {
  const before = [call("a", "high", "01"), call("b", "medium", "00.500"), call("c", "medium", "05")];
  const after = withChanges(before, [call("c", "high", "05"), call("d", "medium", "00")], ["a"]);
  assert.deepEqual(after, [call("c", "high", "05"), call("d", "medium", "00"), call("b", "medium", "00.500")]);
});
