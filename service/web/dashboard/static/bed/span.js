// The stretch of time that a bed's charts show. It follows the present until it is moved back.

import { HOUR, MINUTE, now, SECOND } from "../core/clock.js";

const SHORTEST = 30 * SECOND;
const LONGEST = 72 * HOUR;

export class Span {
  length = 15 * MINUTE;
  #end = null;

  constructor(moved) {
    this.moved = moved;
  }

  get live() {
    return this.#end === null;
  }

  get to() {
    return this.#end ?? now();
  }

  get from() {
    return this.to - this.length;
  }

  /** With no `end`, or one that has not come yet, it follows the present. */
  set(length, end = null) {
    this.length = bounded(length);
    this.#end = end === null || end >= now() - SECOND ? null : end;
    this.moved();
  }

  /** `anchor` is the time that stays where it is. */
  zoom(factor, anchor = this.live ? this.to : this.to - this.length / 2) {
    const length = bounded(this.length * factor);
    this.set(length, anchor + ((this.to - anchor) * length) / this.length);
  }

  pan(share) {
    this.set(this.length, this.to + share * this.length);
  }
}

function bounded(length) {
  return Math.min(Math.max(length, SHORTEST), LONGEST);
}
