// Keeping the screen on, and knowing when it is not being kept on. A locked phone or tablet is silent.

export class WakeLock {
  /** Browsers offer the lock over HTTPS and on loopback only. */
  offered = "wakeLock" in navigator;
  /** @type {WakeLockSentinel | null} */
  #sentinel = null;

  /** @param {() => void} changed */
  constructor(changed) {
    this.changed = changed;
    // WebKit grants a first lock only during a touch, and every browser lets go when the page is hidden.
    for (const type of ["click", "touchend", "keydown"]) addEventListener(type, () => this.#ask(), true);
    document.addEventListener("visibilitychange", () => this.#ask());
    this.#ask();
  }

  get held() {
    return this.#sentinel?.released === false;
  }

  async #ask() {
    if (!this.offered || this.held) return;
    // After a refusal the lock is still not held, and the page goes on saying so.
    const sentinel = await navigator.wakeLock.request("screen").catch(() => null);
    if (!sentinel) return;
    this.#sentinel = sentinel;
    sentinel.addEventListener("release", this.changed);
    this.changed();
  }
}
