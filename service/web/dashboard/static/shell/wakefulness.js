// Keeping the page running while nobody touches it.

/** Calls back four times a second. A hidden tab's own timers may run only once a minute; a worker's run on. */
export function onTick(callback) {
  const rules = { createScriptURL: () => new URL("ticker.js", import.meta.url).href };
  const policy = globalThis.trustedTypes?.createPolicy("ticker", rules) ?? rules;
  const untilTheWorkerRuns = setInterval(callback, 250);
  new Worker(policy.createScriptURL("")).onmessage = () => {
    clearInterval(untilTheWorkerRuns);
    callback();
  };
}

/** Browsers offer this lock over HTTPS and on loopback only, and may refuse it. */
export function keepAwake() {
  // A tab that holds a lock is not frozen to save power.
  navigator.locks?.request("quietward", { mode: "shared" }, () => new Promise(() => {})).catch(() => {});
}
