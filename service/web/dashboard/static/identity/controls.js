// The controls by which staff say who they are at a station: signing in, or tapping a name.

import { request } from "../core/api.js";
import { h, setText, show } from "../core/dom.js";
import { naturally } from "../core/format.js";
import { button, icon, iconButton } from "../core/icons.js";
import { prefer, preferences } from "../core/preferences.js";
import { place } from "../core/routes.js";
import { field, Incomplete, openDialog } from "../shell/dialog.js";
import { attempt, warn } from "../shell/toasts.js";
import { NameButtons, offerNames } from "./name-choice.js";
import { isLiveOnly, SIGN_IN_CHANNEL } from "./session.js";

const MOST_NAMES = 24;
const LONGEST_NAME = 40;

/** @param {Record<string, string | undefined>} query */
export function signInAddress(query) {
  const given = Object.entries(query).flatMap(([name, value]) => (value ? [[name, value]] : []));
  return `v1/session/oidc/login?${new URLSearchParams(given)}`;
}

/** In a window of its own, so that this page goes on sounding whatever the provider does. */
function signInBesidePage() {
  const popup = window.open(signInAddress({ popup: "true" }), "quietward-sign-in", "popup,width=520,height=640");
  if (!popup) warn("The browser blocked the sign-in window. Allow popups for this page.");
}

export class IdentityControls {
  #names = new NameButtons();
  #editNames = iconButton("person", "Names at this station", () => editNames());
  #signIn = button("lock", "Sign in", signInBesidePage);
  #userName = h("span.user-name");
  #signOut = h("button.signed-in", { onclick: () => this.#signUserOut() }, this.#userName, " · Sign out");
  #liveOnly = h(
    "div.notice.live-only",
    { role: "status", hidden: true },
    icon("lock"),
    h("span", {}, "Nobody is signed in. Alarms still show and sound here. Sign in to see history or change anything."),
  );
  /** These go in the header. */
  buttons = [this.#editNames, this.#signIn, this.#signOut];
  /** This goes under the alarm bar. */
  element = h("div.identity", {}, this.#liveOnly, this.#names.element);

  /** @param {any} app */
  constructor(app) {
    this.app = app;
    new BroadcastChannel(SIGN_IN_CHANNEL).addEventListener("message", () => app.recheck());
  }

  draw() {
    const { session, station, person, mayAcknowledge, offersOidc } = this.app;
    const unnamed = session && !session.user && !person;
    const shared = unnamed && station && mayAcknowledge;
    offerNames(shared ? namesAt(station) : []);
    this.#names.draw();
    show(this.#editNames, shared);
    show(this.#signIn, unnamed && offersOidc);
    show(this.#signOut, session?.user);
    setText(this.#userName, session?.user?.name ?? "");
    show(this.#liveOnly, isLiveOnly(session) && place().ward);
  }

  #signUserOut() {
    return attempt("sign out", async () => {
      await request("DELETE", "v1/session/oidc");
      this.app.recheck();
    });
  }
}

/**
 * The staff who have beds or a phone on this ward, and those whose names were typed at this station.
 * @param {any} station
 */
function namesAt({ calls }) {
  /** @type {{ assignments: { nurse: string, backup: string | null }[], phones: { name: string }[] }} */
  const { assignments, phones } = calls;
  const onDuty = [...assignments.flatMap(({ nurse, backup }) => [nurse, backup]), ...phones.map(({ name }) => name)];
  return distinct([...typedNames(), ...onDuty.filter((name) => name !== null)]).sort(naturally);
}

/** @returns {string[]} */
function typedNames() {
  return preferences.names ?? [];
}

/** @param {string[]} names Those that differ only in their case are one person's. */
function distinct(names) {
  return [...new Map(names.filter(Boolean).map((name) => [name.toLowerCase(), name])).values()];
}

function editNames() {
  const input = h("input", { value: typedNames().join(", "), autocomplete: "off", placeholder: "Ana, Ben, Dr Cho" });
  const help = `Tap your name under the alarms before you acknowledge or change something, and the audit log will have it.
    Nurses who have beds or a phone are listed already. Add anyone else here.`;
  openDialog({
    title: "Names at this station",
    body: [h("p", {}, help), field("Other names, with commas between", input)],
    foot: null,
    confirm: "Save names",
    closed: null,
    submit() {
      const names = distinct(
        input.value.split(",").map((/** @type {string} */ name) => name.replace(/[\s\p{C}]+/gu, " ").trim()),
      );
      if (names.length > MOST_NAMES) throw new Incomplete(`give at most ${MOST_NAMES} names`);
      if (names.some((name) => name.length > LONGEST_NAME)) {
        throw new Incomplete(`a name may have at most ${LONGEST_NAME} letters`);
      }
      prefer({ names });
    },
  });
}
