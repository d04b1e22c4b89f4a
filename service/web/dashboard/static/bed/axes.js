// Scales and their ticks.

import { HOUR, MINUTE, SECOND } from "../core/clock.js";
import { clockTime, day } from "../core/format.js";

const TIME_STEPS = [
  ...[5, 10, 15, 30].map((n) => n * SECOND),
  ...[1, 2, 5, 10, 15, 30].map((n) => n * MINUTE),
  ...[1, 2, 3, 6, 12, 24].map((n) => n * HOUR),
];
const LABEL_WIDTH = 90;

/** Round local times between two others: { time, label }. */
export function timeTicks(from, to, width) {
  const step = TIME_STEPS.find((each) => (each / (to - from)) * width >= LABEL_WIDTH) ?? TIME_STEPS.at(-1);
  const zone = new Date(from).getTimezoneOffset() * MINUTE;
  const ticks = [];
  for (let time = Math.ceil((from - zone) / step) * step + zone; time <= to; time += step) {
    ticks.push({ time, label: clockTime(time) === "00:00:00" ? day(time) : clockTime(time, step < MINUTE) });
  }
  return ticks;
}

/** About `count` round values between two others. */
export function valueTicks(low, high, count) {
  const least = (high - low) / Math.max(count, 1);
  const step = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(least))).find((each) => each >= least);
  const ticks = [];
  for (let n = Math.ceil(low / step); n * step <= high; n++) ticks.push(Number((n * step).toPrecision(12)));
  return ticks;
}
