// Times and amounts in words. Times are in the browser's zone, on a 24-hour clock.

import { HOUR, MINUTE, now, SECOND } from "./clock.js";

const DAY = new Intl.DateTimeFormat("en-GB", { day: "numeric", month: "short" });
const two = (number) => String(number).padStart(2, "0");

export function clockTime(time, seconds = true) {
  const date = new Date(time);
  return [date.getHours(), date.getMinutes(), ...(seconds ? [date.getSeconds()] : [])].map(two).join(":");
}

export const day = (time) => DAY.format(time);
export const dayAndTime = (time, seconds = false) => `${day(time)} ${clockTime(time, seconds)}`;

/** The time, with its day unless that is today. */
export function moment(time, seconds = true) {
  return day(time) === day(now()) ? clockTime(time, seconds) : dayAndTime(time, seconds);
}

export function duration(length) {
  if (length < 100 * SECOND) return `${Math.max(Math.floor(length / SECOND), 0)} s`;
  if (length < 100 * MINUTE) return `${Math.round(length / MINUTE)} min`;
  return length < 100 * HOUR ? `${Math.round(length / HOUR)} h` : `${Math.round(length / HOUR / 24)} d`;
}

export function countdown(length) {
  const seconds = Math.max(Math.ceil(length / SECOND), 0);
  return `${Math.floor(seconds / 60)}:${two(seconds % 60)}`;
}

export const count = (number) => number.toLocaleString("en-GB");
export const plural = (number, noun) => `${count(number)} ${noun}${number === 1 ? "" : "s"}`;
export const sentence = (text) => text.charAt(0).toUpperCase() + text.slice(1);
export const naturally = new Intl.Collator("en", { numeric: true }).compare;

const LIST = new Intl.ListFormat("en-GB");
/** Such as "Ana, Ben and Cy". */
export const listed = (names) => LIST.format(names);
export const rate = (number) => (number === null ? "–" : count(Math.round(number)));
