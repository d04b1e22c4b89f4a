// How often the last hours would have called with the limits that are being typed.

import { refusal, request } from "../core/api.js";
import { shortName } from "../core/catalogue.js";
import { HOUR } from "../core/clock.js";
import { h, setText, show } from "../core/dom.js";
import { duration, plural } from "../core/format.js";

// Each try replays hours of readings, so it waits for the typing to stop.
const TYPING_MS = 500;

function inWords({ hours, current, proposed }, names) {
  if (!hours) return "There are no readings yet to try these limits on.";
  const compared = (name) => {
    const [then, now] = [proposed, current].map(({ variables }) => variables[name] ?? 0);
    return `${shortName(name)} would have called ${plural(then, "time")} instead of ${now}`;
  };
  const all = `All its limits: ${plural(proposed.calls, "call")} instead of ${current.calls}.`;
  return `In the last ${duration(hours * HOUR)}, ${names.map(compared).join(", and ")}. ${all}`;
}

export class Preview {
  element = h("p.note.preview", { "data-kind": "advice", role: "status", hidden: true });
  #asked = "{}";
  #timer = 0;

  constructor(path) {
    this.path = path;
  }

  /** `changes` are as they would be sent to set the limits. */
  ask(changes) {
    const asked = JSON.stringify(changes);
    if (asked === this.#asked) return;
    this.#asked = asked;
    this.close();
    show(this.element, asked !== "{}");
    setText(this.element, "Trying these limits on the last hours…");
    if (asked !== "{}") this.#timer = setTimeout(() => this.#fetch(changes, asked), TYPING_MS);
  }

  close() {
    clearTimeout(this.#timer);
  }

  async #fetch(changes, asked) {
    let text;
    try {
      text = inWords((await request("POST", this.path, { body: changes, seconds: 60 })).body, Object.keys(changes));
    } catch (error) {
      text = `These limits could not be tried on the last hours: ${refusal(error).message}.`;
    }
    if (asked === this.#asked) setText(this.element, text);
  }
}
