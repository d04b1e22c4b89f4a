// Requests to the service. Addresses are relative to the page, so that it works under any prefix of a proxy.

import { guessTime, SECOND } from "./clock.js";

const OVERTAKEN = "nothing was saved, because someone else has just changed this. Look again";

let touched = false;

/** Have the next request count as a person's doing, which keeps them signed in. The page's own requests do not. */
export function noteTouch() {
  touched = true;
}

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
export async function request(method, path, { query = {}, body, revision, read = "json", seconds = 20 } = {}) {
  const url = new URL(path, document.baseURI);
  const pairs = Array.isArray(query) ? query : Object.entries(query);
  url.search = new URLSearchParams(pairs.filter(([, value]) => value != null));
  const headers = {
    ...(body && { "Content-Type": "application/json" }),
    ...(revision && { "If-Match": `"${revision}"` }),
    ...(!touched && { "Quietward-Background": "true" }),
  };
  touched = false;
  try {
    const signal = AbortSignal.timeout(seconds * SECOND);
    const content = body && JSON.stringify(body);
    const response = await fetch(url, { method, cache: "no-store", signal, headers, body: content });
    guessTime(Date.parse(response.headers.get("Date")));
    if (response.status === 412) throw new Refusal(412, OVERTAKEN);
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
