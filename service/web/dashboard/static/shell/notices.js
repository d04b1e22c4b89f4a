// What is wrong with this screen itself.

import { h, setAttribute, setText, show } from "../core/dom.js";
import { clockTime, countdown, day } from "../core/format.js";
import { button, icon } from "../core/icons.js";
import { place } from "../core/routes.js";

const SILENT = "No alarm of this ward sounds on any screen, phone or pager. Rely on the bedside monitors.";
const TOUCH_SCREEN = matchMedia("(pointer: coarse)");

export class Notices {
  #title = h("strong", { role: "alert" });
  #text = h("span");
  #trialText = h("span");
  #reload = h("button", { onclick: () => location.reload() }, "Reload");

  constructor(app, sound, wakeLock) {
    Object.assign(this, { app, sound, wakeLock });
    this.hush = button("muted", "", () => app.hush());
    this.fault = h(
      "div.notice.fault",
      { hidden: true },
      icon("warning"),
      this.#title,
      this.#text,
      this.#reload,
      this.hush,
    );
    this.blocked = h(
      "div.notice.blocked",
      { role: "alert", hidden: true },
      icon("muted"),
      h("strong", {}, "Sound is blocked"),
      h("span", {}, "The browser keeps alarms silent until you touch the page."),
      h("button", { onclick: () => sound.allow() }, "Turn sound on"),
    );
    const advice = wakeLock.offered
      ? "The screen may lock, and then be silent. Touch the page. If this stays, turn off its automatic lock."
      : "The screen may lock, and then be silent. This page cannot keep it on, so turn off its automatic lock.";
    this.mayLock = h("div.notice.may-lock", { role: "status", hidden: true }, icon("lock"), h("span", {}, advice));
    const silent = h("strong", {}, "Silent trial");
    this.trial = h("div.notice.silent-trial", { role: "status", hidden: true }, icon("muted"), silent, this.#trialText);
    this.element = h("div", {}, this.trial, this.fault, this.blocked);
  }

  draw() {
    const [fault, left] = [this.app.fault(), this.app.hushLeft];
    // Joining takes a touch, which is all that the sound needs.
    show(this.blocked, this.sound.blocked && place().join === undefined && !this.app.phoneSignedOut);
    const locks = this.app.person || TOUCH_SCREEN.matches;
    show(this.mayLock, this.app.station && locks && this.sound.running && !this.wakeLock.held);
    const until = this.app.station?.silentUntil;
    show(this.trial, until);
    setText(this.#trialText, until ? `${SILENT} Until ${day(until)}, ${clockTime(until, false)}.` : "");
    show(this.fault, fault);
    show(this.#reload, fault?.reload);
    setText(this.#title, fault?.title ?? "");
    setText(this.#text, fault?.text ?? "");
    setText(this.hush.lastChild, left ? `Sound paused ${countdown(left)}` : "Pause sound 2 min");
    setAttribute(this.hush, "disabled", left > 0);
  }
}
