// Plays and vibrates the most urgent of the sounds asked for, and knows when the browser will not let it.

import { SECOND, Stopwatch } from "../core/clock.js";
import { nextSound } from "../core/sounding.js";
import { PATTERNS, synthesise, vibrationOf } from "./patterns.js";

// Each pattern, and the second of the test at which it ends.
const TEST = [
  ["low", 1.2],
  ["medium", 3],
  ["fault", 5.5],
  ["high", 9],
];
// Even where sound is allowed, a context takes a moment to start.
const STARTING = 0.5 * SECOND;

export class Sound {
  #context = new AudioContext();
  #created = new Stopwatch();
  // Made beforehand, so that the first alarm does not wait for its sound.
  #buffers = new Map(Object.entries(PATTERNS).map(([name, pattern]) => [name, synthesise(this.#context, pattern)]));
  #source = null;
  #playing = { pattern: null, ids: [] };
  #test = null;
  #vibrated = null;

  constructor(changed) {
    this.changed = changed;
    this.#context.onstatechange = changed;
    // Otherwise the silent switch of an iPhone mutes the page.
    if (navigator.audioSession) navigator.audioSession.type = "playback";
    for (const type of ["click", "keydown", "touchend"]) addEventListener(type, () => this.allow(), true);
  }

  get running() {
    return this.#context.state === "running";
  }

  get blocked() {
    return !this.running && this.#created.elapsed > STARTING;
  }

  /** The pattern that the test has reached, if one is running. */
  get testing() {
    return this.#test && TEST.find(([, end]) => this.#test.elapsed < end * SECOND)?.[0];
  }

  allow() {
    // A refusal leaves the notice up, which is all there is to do about it.
    if (!this.running) this.#context.resume().catch(() => {});
  }

  /** The test is one more sound, so it takes an alarm's path and never masks a more urgent one. */
  test() {
    this.#test = new Stopwatch();
    this.changed();
  }

  follow(asked) {
    const all = this.testing ? [...asked, { id: "test", pattern: this.testing }] : asked;
    this.#playing = nextSound(this.running ? all : [], this.#playing);
    const { pattern, afresh } = this.#playing;
    if (afresh) this.#play(pattern);
    else if (pattern && this.#vibrated.elapsed >= PATTERNS[pattern].period * SECOND) this.#vibrate(pattern);
  }

  #vibrate(pattern) {
    this.#vibrated = new Stopwatch();
    navigator.vibrate?.(pattern ? vibrationOf(PATTERNS[pattern]) : 0);
  }

  #play(pattern) {
    this.#vibrate(pattern);
    this.#source?.stop();
    this.#source?.disconnect();
    this.#source = null;
    if (!pattern) return;
    this.#source = new AudioBufferSourceNode(this.#context, { buffer: this.#buffers.get(pattern), loop: true });
    this.#source.connect(this.#context.destination);
    this.#source.start();
  }
}
