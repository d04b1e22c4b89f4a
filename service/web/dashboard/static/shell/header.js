// The top of every view: where you are, who you are, the sound test and the server's time.

import { request } from "../core/api.js";
import { now } from "../core/clock.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { clockTime, plural } from "../core/format.js";
import { button, iconButton } from "../core/icons.js";
import { href } from "../core/routes.js";
import { openDialog } from "./dialog.js";
import { chooseSounds } from "./sound-dialog.js";

const TESTING = { low: "Low priority", medium: "Medium priority", fault: "No connection", high: "High priority" };

const TABS = {
  mine: "My beds",
  ward: "Ward",
  staff: "Staff",
  report: "Report",
  senders: "Senders",
  wards: "All wards",
};

function tab({ key }) {
  const element = h("a", {}, TABS[key]);
  const update = ({ address, current }) => {
    setAttribute(element, "href", address);
    setAttribute(element, "aria-current", current && "page");
  };
  return { element, update };
}

export class Header {
  #ward = h("strong.ward-name");
  #census = h("span.census");
  #tabs = new Keyed(h("nav", { "aria-label": "Views" }), tab);
  #nav = this.#tabs.parent;
  #link = h("span.link-state");
  #user = h("span.user");
  #signOut = iconButton("leave", "Sign out", () => this.#confirmSignOut());
  #sounds = iconButton("limits", "Sound settings", () => chooseSounds(this.app.changed));
  #clock = h("span.clock");

  constructor(app, sound, identityButtons) {
    Object.assign(this, { app, sound });
    this.test = button("sound", "Test sound", () => sound.test());
    const brand = h("span.brand", {}, h("img", { src: "static/icon.svg", alt: "" }), h("span", {}, "Quietward"));
    const right = [this.#link, this.test, this.#sounds, this.#user, ...identityButtons, this.#signOut, this.#clock];
    this.element = h("header", {}, brand, this.#ward, this.#census, this.#nav, h("span.spacer"), right);
  }

  draw() {
    const { station, session } = this.app;
    for (const each of [this.#ward, this.#census, this.#link]) show(each, station);
    show(this.#nav, station || this.app.isAdmin);
    if (station) this.#drawWard(station);
    else this.#drawSite();
    // While a person is signed in, the only way out is theirs, which leaves the alarms on the screen.
    const ownSession = session && !session.user && (!session.open || session.person);
    for (const each of [this.#user, this.#signOut]) show(each, ownSession);
    show(this.#sounds, station && !station.person);
    setText(this.#user, session ? `${session.name} · ${session.role}` : "");
    setText(this.test.lastChild, this.sound.testing ? `Testing: ${TESTING[this.sound.testing]}` : "Test sound");
    setAttribute(this.test, "aria-label", this.test.textContent);
    setText(this.#clock, clockTime(now()));
  }

  #drawSite() {
    const onSenders = this.app.viewName === "senders";
    this.#tabs.update([
      { key: "wards", address: "#", current: !onSenders },
      { key: "senders", address: href({ view: "senders" }), current: onSenders },
    ]);
  }

  #drawWard({ ward, person, beds, lifeline, signalLink }) {
    const { viewNames, viewName, wards } = this.app;
    const address = (view) => href(view === viewNames[0] ? { ward } : { ward, view });
    const tabs = viewNames.map((key) => ({ key, address: address(key), current: key === viewName }));
    const others = !person && wards?.some(({ id }) => id !== ward);
    this.#tabs.update(others ? [...tabs, { key: "wards", address: "#" }] : tabs);
    setText(this.#ward, person ? `${person} · ${ward}` : ward);
    setText(this.#census, plural(beds.size, "bed"));
    const joined = lifeline.synchronised && signalLink.synchronised;
    const state = this.app.fault() ? "Not live" : joined ? "Live" : "Connecting";
    setText(this.#link, state);
    setAttribute(this.#link, "data-state", state);
  }

  #confirmSignOut() {
    openDialog({
      title: "Sign out?",
      body: h("p", {}, "This screen will show and sound no alarms until someone signs in."),
      confirm: "Sign out",
      danger: true,
      submit: async () => {
        await request("DELETE", "v1/session", { read: "text" });
        this.app.recheck();
      },
    });
  }
}
