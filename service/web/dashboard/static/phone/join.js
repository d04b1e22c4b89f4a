// Joining a phone to a ward with a code from the station.

import { refusal, request } from "../core/api.js";
import { h, setText, show } from "../core/dom.js";
import { sentence } from "../core/format.js";
import { href } from "../core/routes.js";
import { field } from "../shell/dialog.js";
import { covering } from "../shell/second-taps.js";
import { attempt } from "../shell/toasts.js";

const PURPOSE =
  "It will ring for your beds while this page is open. If your hospital offers pushes, you can turn them on next, " +
  "so that it also rings when it is locked.";
const SIGNED_OUT = "It rings for nobody. To join again, scan or type a new code from the station.";

export class Join {
  #name = h("input", { autocomplete: "given-name", maxlength: 64 });
  #nameField = field("Your name", this.#name);
  #error = h("p.error", { role: "alert" });

  /** The code is spent only at a touch, which is also what lets the page sound. */
  constructor(app, code) {
    this.app = app;
    const signedOut = code === undefined;
    this.code = h("input.code", { value: code, required: true, autocomplete: "off", autocapitalize: "characters" });
    const form = h(
      "form.card.intro",
      { onsubmit: (event) => this.#submit(event) },
      h("h1", {}, signedOut ? "This phone is signed out" : "Join this phone"),
      h("p", {}, signedOut ? SIGNED_OUT : PURPOSE),
      field("Code from the station", this.code),
      this.#nameField,
      this.#error,
      h("button.primary", { type: "submit" }, "Join"),
      signedOut && h("button", { type: "button", onclick: () => this.#becomeStation() }, "Use it as a station instead"),
    );
    show(this.#nameField, false);
    this.element = h("div.page", {}, form);
  }

  draw() {}

  async #becomeStation() {
    await attempt("sign out", () => request("DELETE", "v1/session", { read: "text" }));
    this.app.recheck();
  }

  async #submit(event) {
    event.preventDefault();
    const body = { code: this.code.value.trim(), name: this.#name.value.trim() || undefined };
    try {
      const { body: session } = await covering(request("POST", "v1/session/join", { body }));
      history.replaceState(null, "", href({ ward: session.wards[0] }));
      this.app.recheck();
    } catch (error) {
      const { status, message, field } = refusal(error);
      const spent = "This code is wrong, used or out of date. Ask for a new one at the station.";
      if (field === "name") show(this.#nameField, true);
      setText(this.#error, status === 401 ? spent : `${sentence(message)}.`);
    }
  }
}
