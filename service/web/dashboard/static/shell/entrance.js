// The views before a ward: signing in, and choosing one.

import { refusal, request } from "../core/api.js";
import { h, Keyed, setText, show } from "../core/dom.js";
import { plural, sentence } from "../core/format.js";
import { href, place } from "../core/routes.js";
import { signInAddress } from "../identity/controls.js";
import { field } from "./dialog.js";

export class SignIn {
  #token = h("input", { type: "password", autocomplete: "current-password", required: true, spellcheck: "false" });
  #error = h("p.error", { role: "alert" });
  #byName = h("a.button.primary", { href: signInAddress({ ward: place().ward }) }, "Sign in with your hospital account");

  constructor(app) {
    this.app = app;
    const form = h(
      "form.card.intro",
      { onsubmit: (event) => this.#submit(event, app) },
      h("h1", {}, "Sign in"),
      this.#byName,
      h("p", {}, "Enter the token that your administrator gave you or this station."),
      field("Token", this.#token),
      this.#error,
      h("button.primary", { type: "submit" }, "Sign in"),
      h("a.link", { href: "#join" }, "Join a phone with a code from the station"),
    );
    this.element = h("div.page", {}, form);
  }

  focus() {
    this.#token.focus();
  }

  draw() {
    show(this.#byName, this.app.offersOidc);
  }

  async #submit(event, app) {
    event.preventDefault();
    try {
      await request("POST", "v1/session", { body: { token: this.#token.value.trim() } });
      setText(this.#error, "");
      app.recheck();
    } catch (error) {
      const { status, message } = refusal(error);
      setText(this.#error, status === 401 ? "This token is unknown, has expired or has been revoked." : `${sentence(message)}.`);
      this.#token.select();
    }
  }
}

export class WardList {
  #heading = h("h1");
  #text = h("p");
  #list = new Keyed(h("div.ward-list"), wardLink);
  element = h("div.page", {}, h("section.card.intro", {}, this.#heading, this.#text, this.#list.parent));

  constructor(app) {
    this.app = app;
  }

  draw() {
    const [heading, text] = this.#words();
    setText(this.#heading, heading);
    setText(this.#text, text);
    this.#list.update((this.app.wards ?? []).map((ward) => ({ ...ward, key: ward.id })));
  }

  #words() {
    const { session, wards } = this.app;
    if (!session || !wards) return ["Connecting", "No alarms are shown or heard yet."];
    if (session.role === "gateway")
      return ["This is a gateway's token", "Sign out, and use a viewer's or a clinician's."];
    const senders = this.app.isAdmin ? " If a monitor is sending already, Senders says why it is refused." : "";
    if (!wards.length) return ["No wards yet", `A ward opens here as soon as its first sample comes.${senders}`];
    return ["Choose a ward", "Alarms sound on this screen only while their ward is open."];
  }
}

function wardLink({ id }) {
  const [patients, alarms] = [h("span"), h("span.ward-alarms")];
  return {
    element: h("a", { href: href({ ward: id }) }, h("strong", {}, id), patients, alarms),
    update(ward) {
      setText(patients, plural(ward.patients, "bed") + (ward.silent_until ? " · SILENT TRIAL" : ""));
      setText(alarms, ward.alarms ? plural(ward.alarms, "alarm") : "");
    },
  };
}
