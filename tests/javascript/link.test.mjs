// When a stream counts as lost, which is what makes a screen sound its fault.

import assert from "node:assert/strict";
import { test } from "node:test";
import { Link } from "../../service/web/dashboard/static/core/link.js";

/**
 * A link on a pretended socket, with both of the machine's clocks in the test's hands.
 * @param {import("node:test").TestContext} context
 */
function pretend(context) {
  const clocks = { steady: 0, wall: 0 };
  /** @type {Socket[]} */
  const sockets = [];
  class Socket {
    /** @type {(event: { data: string }) => void} */
    onmessage = () => {};
    constructor() {
      sockets.push(this);
    }
    close() {}
  }
  Object.assign(globalThis, { WebSocket: Socket, document: { baseURI: "http://ward.example/" } });
  context.mock.method(performance, "now", () => clocks.steady);
  context.mock.method(Date, "now", () => clocks.wall);
  const ignore = () => {};
  const link = new Link("stream", "snapshot", ignore, ignore);
  return {
    link,
    clocks,
    sockets,
    /** @param {string[]} types */
    hear(...types) {
      for (const type of types) sockets.at(-1)?.onmessage({ data: JSON.stringify({ type, time: "2026-03-01" }) });
    },
    /** @param {number} milliseconds */
    wait(milliseconds) {
      clocks.steady += milliseconds;
      clocks.wall += milliseconds;
      link.tick();
    },
  };
}

test("6 s with no heartbeat is lost, whatever else comes", (context) => {
  const { link, hear, wait } = pretend(context);
  hear("snapshot", "heartbeat");
  wait(5999);
  hear("alarm", "snapshot");
  assert.equal(link.lost, false);
  wait(1);
  assert.equal(link.lost, true);
});

test("a lost stream is opened again, and trusted only after its full state and a heartbeat", (context) => {
  const { link, sockets, hear, wait } = pretend(context);
  wait(6000);
  assert.equal(sockets.length, 2);
  hear("heartbeat", "snapshot");
  assert.equal(link.lost, true);
  hear("heartbeat");
  assert.equal(link.lost, false);
});

test("a machine that slept finds its stream lost, and a clock that is set back hides no silence", (context) => {
  const { link, clocks, hear } = pretend(context);
  hear("snapshot", "heartbeat");
  clocks.wall += 60_000;
  assert.equal(link.lost, true);
  hear("heartbeat");
  clocks.wall -= 3_600_000;
  clocks.steady += 6000;
  assert.equal(link.lost, true);
});
