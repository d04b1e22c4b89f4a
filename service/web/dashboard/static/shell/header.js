// The top of every view: where you are, who you are, the sound test and the server's time.

import { request } from "../core/api.js";
import { now } from "../core/clock.js";
import { h, setAttribute, setText, show } from "../core/dom.js";
import { clockTime, plural } from "../core/format.js";
import { button, iconButton } from "../core/icons.js";
import { href, place } from "../core/routes.js";
import { openDialog } from "./dialog.js";

const TESTING = { low: "Low priority", medium: "Medium priority", fault: "No connection", high: "High priority" };

export class Header {
  #ward = h("strong.ward-name");
  #census = h("span.census");
  #tabs = { ward: h("a", {}, "Ward"), report: h("a", {}, "Report"), wards: h("a", { href: "#" }, "All wards") };
  #nav = h("nav", { "aria-label": "Views" }, Object.values(this.#tabs));
  #link = h("span.link-state");
  #user = h("span.user");
  #signOut = iconButton("leave", "Sign out", () => this.#confirmSignOut());
  #clock = h("span.clock");

  constructor(app, sound) {
    Object.assign(this, { app, sound });
    this.test = button("sound", "Test sound", () => sound.test());
    const brand = h("span.brand", {}, h("img", { src: "static/icon.svg", alt: "" }), h("span", {}, "Quietward"));
    const right = [this.#link, this.test, this.#user, this.#signOut, this.#clock];
    this.element = h("header", {}, brand, this.#ward, this.#census, this.#nav, h("span.spacer"), right);
  }

  draw() {
    const { station, session, wards } = this.app;
    for (const each of [this.#ward, this.#census, this.#nav, this.#link]) show(each, station);
    if (station) this.#drawWard(station);
    show(
      this.#tabs.wards,
      wards?.some((ward) => ward.id !== station?.ward),
    );
    for (const each of [this.#user, this.#signOut]) show(each, session && !session.open);
    setText(this.#user, session ? `${session.name} · ${session.role}` : "");
    setText(this.test.lastChild, this.sound.testing ? `Testing: ${TESTING[this.sound.testing]}` : "Test sound");
    setText(this.#clock, clockTime(now()));
  }

  #drawWard({ ward, beds, alarmLink, signalLink }) {
    const inReport = place().view === "report";
    setText(this.#ward, ward);
    setText(this.#census, plural(beds.size, "bed"));
    setAttribute(this.#tabs.ward, "href", href({ ward }));
    setAttribute(this.#tabs.report, "href", href({ ward, view: "report" }));
    setAttribute(this.#tabs.ward, "aria-current", !inReport && "page");
    setAttribute(this.#tabs.report, "aria-current", inReport && "page");
    const joined = alarmLink.synchronised && signalLink.synchronised;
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
