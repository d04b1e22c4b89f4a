// Having calls reach this phone while it is locked: choosing a push service, and proving it with a test page.

import { get, refusal, request } from "../core/api.js";
import { samePerson } from "../core/calls.js";
import { h } from "../core/dom.js";
import { moment } from "../core/format.js";
import { icon } from "../core/icons.js";
import { field } from "../shell/dialog.js";
import { attempt, tell, warn } from "../shell/toasts.js";

/**
 * @typedef {{ service: "ntfy" | "pushover", proved: boolean, proved_at: string | null, down: boolean }} Push
 * @typedef {{ ntfy: string | null, pushover: boolean, pushover_subscription: string | null }} Services
 * @typedef {object} Station
 * @property {string} ward
 * @property {string} person
 * @property {(...parts: string[]) => string} path
 * @property {{ phones: { name: string, push: Push | null }[] }} calls
 */

const LOCKED = "A locked phone is silent, and its calls go to the next person. Keep this page open and the screen on.";
const CHOOSE = "A locked phone is silent unless you turn on pushes. They need the service's app on this phone.";
const UNPROVED = "Answer a test page with the phone locked. Until you do, calls are pushed but do not wait for you.";
const DOWN = "Pushes are not getting through. Keep this page open and the screen on.";
const RETRY_MS = 5000;

export class PushSetup {
  element = h("section.card.push", { "aria-label": "When this phone is locked" });
  /** @type {{ topic: string | null, services: Services } | null} */
  #setup = null;
  #asksForKey = false;
  #drawn = "";

  /** @param {Station} station */
  constructor(station) {
    this.station = station;
    this.path = station.path("phones", station.person, "push");
    this.#load();
  }

  draw() {
    const push = this.station.calls.phones.find(({ name }) => samePerson(this.station.person, name))?.push ?? null;
    // Only when something has changed, so that a key that is half typed stays.
    const state = JSON.stringify([push, this.#setup, this.#asksForKey]);
    if (state === this.#drawn) return;
    this.#drawn = state;
    this.element.replaceChildren(...(push ? this.#route(push) : this.#choice()));
  }

  async #load() {
    try {
      this.#setup = await get(this.path);
    } catch (error) {
      const { status } = /** @type {Error & { status: number }} */ (refusal(error));
      if ((status === 0 || status >= 500) && this.element.isConnected) setTimeout(() => this.#load(), RETRY_MS);
      return;
    }
    await this.#takeKeyFromPushover();
    this.draw();
  }

  #choice() {
    const { ntfy, pushover } = this.#setup?.services ?? {};
    if (!ntfy && !pushover) return [note(LOCKED)];
    if (this.#asksForKey) return [this.#keyForm()];
    const buttons = [
      ntfy && action("Use ntfy", () => this.#useNtfy()),
      pushover && action("Use Pushover", () => this.#usePushover()),
    ];
    return [note(CHOOSE), h("div.push-actions", {}, buttons)];
  }

  /** @param {Push} push */
  #route({ service, proved, proved_at: provedAt, down }) {
    const test = action(proved ? "Test again" : "Send a test page", () => this.#test());
    const off = action("Turn off", () => this.#turnOff());
    const actions = h("div.push-actions", {}, test, off);
    if (down) return [note(DOWN, "danger"), actions];
    if (proved) {
      const tested = moment(Date.parse(provedAt ?? ""), false);
      return [
        note(`Calls reach you when this phone is locked (tested ${tested}). Turn off when you go home.`),
        actions,
      ];
    }
    test.classList.add("primary");
    const [server, topic] = [this.#setup?.services.ntfy, this.#setup?.topic];
    return [...(service === "ntfy" && server && topic ? subscription(server, topic) : []), note(UNPROVED), actions];
  }

  /** The topic is kept on the phone, so that its app need subscribe only once and not at every shift. */
  #useNtfy() {
    const name = `ntfy topic ${this.station.person.toLowerCase()}`;
    const topic = localStorage.getItem(name) ?? `qw-${randomText()}`;
    localStorage.setItem(name, topic);
    return this.#set({ service: "ntfy", topic });
  }

  #usePushover() {
    const subscription = this.#setup?.services.pushover_subscription;
    if (!subscription) {
      this.#asksForKey = true;
      return this.draw();
    }
    // Pushover sends the browser back with the key. The random text shows that this page asked for it.
    const asked = randomText();
    localStorage.setItem("pushover asked", asked);
    const back = { success: `${pageAddress()}?asked=${asked}`, failure: pageAddress() };
    location.assign(`${subscription}?${new URLSearchParams(back)}`);
  }

  async #takeKeyFromPushover() {
    const query = new URLSearchParams(location.search);
    const user = query.get("pushover_user_key");
    if (!user) return;
    history.replaceState(null, "", pageAddress() + location.hash);
    const asked = localStorage.getItem("pushover asked");
    localStorage.removeItem("pushover asked");
    if (asked && asked === query.get("asked")) await this.#set({ service: "pushover", user });
  }

  #keyForm() {
    const attributes = {
      required: true,
      pattern: "\\s*[A-Za-z0-9]{30}\\s*",
      autocomplete: "off",
      autocapitalize: "off",
    };
    const key = h("input", attributes);
    /** @param {Event} event */
    const onsubmit = (event) => {
      event.preventDefault();
      this.#set({ service: "pushover", user: key.value.trim() });
    };
    const cancel = action("Cancel", () => {
      this.#asksForKey = false;
      this.draw();
    });
    const actions = h("div.push-actions", {}, h("button.primary", { type: "submit" }, "Turn on"), cancel);
    return h("form", { onsubmit }, field("Paste your user key, from the Pushover app's settings", key), actions);
  }

  /** @param {Record<string, string>} route */
  #set(route) {
    return attempt("turn on pushes", async () => {
      this.#setup = await send("PUT", this.path, { ...route, page: pageAddress() });
      this.#asksForKey = false;
      this.draw();
    });
  }

  #test() {
    return attempt("send a test page", async () => {
      await send("POST", `${this.path}/test`);
      tell("A test page is on its way. Lock the phone, and answer it there.");
    });
  }

  #turnOff() {
    return attempt("turn off pushes", () => send("DELETE", this.path));
  }
}

/**
 * How to subscribe. Only the Android app opens ntfy:// links, so on an iPhone the two parts are copied.
 * @param {string} server
 * @param {string} topic
 */
function subscription(server, topic) {
  const { protocol } = new URL(server);
  const link = `${server.replace(/^https?/i, "ntfy")}/${topic}?display=Quietward${protocol === "http:" ? "&secure=false" : ""}`;
  const copies = [action("Copy server", () => copy(server)), action("Copy topic", () => copy(topic))];
  return [
    h("a.button", { href: link }, "Subscribe in the ntfy app"),
    h(
      "details",
      {},
      h("summary", {}, "On an iPhone, paste these into the app"),
      h("p.soft", {}, `${server} ${topic}`),
      h("div.push-actions", {}, copies),
    ),
  ];
}

/** @param {string} text */
async function copy(text) {
  try {
    await navigator.clipboard.writeText(text);
    tell("Copied.");
  } catch {
    warn("This browser would not copy it. Select the text above instead.");
  }
}

/**
 * @param {string} method
 * @param {string} path
 * @param {object} [body]
 */
async function send(method, path, body) {
  return (await request(method, path, /** @type {{}} */ ({ body }))).body;
}

/**
 * @param {string} text
 * @param {() => unknown} onclick
 */
function action(text, onclick) {
  return h("button", { type: "button", onclick }, text);
}

/**
 * @param {string} text
 * @param {string} [kind]
 */
function note(text, kind) {
  return h("p.note.locked", { "data-kind": kind }, icon("lock"), text);
}

function pageAddress() {
  return new URL(".", document.baseURI).href;
}

function randomText() {
  return [...crypto.getRandomValues(new Uint8Array(16))].map((byte) => byte.toString(16).padStart(2, "0")).join("");
}
