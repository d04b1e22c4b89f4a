// Requests to the service. Addresses are relative to the page, so that it works under any prefix of a proxy.

import { guessTime, SECOND } from "./clock.js";

/** `status` is 0 where there was no answer, and `field` names the part of the request at fault, if any. */
export class Refusal extends Error {
  constructor(status, detail, field) {
    super(detail);
    Object.assign(this, { status, field });
  }
}

export function wardPath(ward, ...parts) {
  return ["v1/wards", ...[ward, ...parts].map(encodeURIComponent)].join("/");
}

export function between(from, to) {
  return { from: new Date(from).toISOString(), to: new Date(to).toISOString() };
}

/** Answers { durable, body }. `read` names the method of the response that gives the body. */
export async function request(method, path, { query = {}, body, read = "json", seconds = 20 } = {}) {
  const url = new URL(path, document.baseURI);
  url.search = new URLSearchParams(Object.entries(query).filter(([, value]) => value != null));
  const content = body && { body: JSON.stringify(body), headers: { "Content-Type": "application/json" } };
  try {
    const signal = AbortSignal.timeout(seconds * SECOND);
    const response = await fetch(url, { method, cache: "no-store", signal, ...content });
    guessTime(Date.parse(response.headers.get("Date")));
    if (!response.ok) {
      const problem = await response.json().catch(() => null);
      throw new Refusal(response.status, problem?.detail ?? `the service answered ${response.status}`, problem?.field);
    }
    return { durable: response.status !== 202, body: response.status === 204 ? null : await response[read]() };
  } catch (error) {
    throw error instanceof Refusal ? error : new Refusal(0, "the service did not answer");
  }
}

export async function get(path, query, seconds) {
  return (await request("GET", path, { query, seconds })).body;
}

/** The error if it is a refusal. Any other is a fault of the page, and is passed on. */
export function refusal(error) {
  if (error instanceof Refusal) return error;
  throw error;
}
