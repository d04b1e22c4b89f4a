// The server's time, which is the only one that ages are judged by, and intervals on this machine.

export const SECOND = 1000;
export const MINUTE = 60 * SECOND;
export const HOUR = 60 * MINUTE;

export class Stopwatch {
  #steady = performance.now();
  #wall = Date.now();

  /** The longer of two measures: the steady clock may stop while the machine sleeps, and the other may be set back. */
  get elapsed() {
    return Math.max(performance.now() - this.#steady, Date.now() - this.#wall);
  }
}

let known = { time: Date.now(), since: new Stopwatch(), exact: false };

// Counts the times that the server's clock was not where it was thought to be.
let jumps = 0;

export function now() {
  return known.time + known.since.elapsed;
}

export function setTime(time) {
  if (Math.abs(time - now()) > 10 * SECOND) jumps++;
  known = { time, since: new Stopwatch(), exact: true };
}

/** The Date of an HTTP answer serves until the first heartbeat. */
export function guessTime(time) {
  if (!known.exact && time) known = { time, since: new Stopwatch(), exact: false };
}

/** Work that is done again and again from the page's tick, and never twice at once. A jump in time makes it due. */
export class Chore {
  #since = null;
  #busy = false;
  #jumps = jumps;

  constructor(work) {
    this.work = work;
  }

  async every(interval) {
    if (this.#busy || (this.#since?.elapsed < interval && this.#jumps === jumps)) return;
    this.#jumps = jumps;
    this.#busy = true;
    this.#since = new Stopwatch();
    try {
      await this.work();
    } finally {
      this.#busy = false;
    }
  }

  hurry() {
    this.#since = null;
  }
}
