// What a clinician can do at a bed.

import { h, setAttribute, setText, show } from "../core/dom.js";
import { countdown } from "../core/format.js";
import { button } from "../core/icons.js";
import { href } from "../core/routes.js";
import { acknowledge, Settling } from "../shell/acknowledge.js";
import { closeDialogs, openDialog } from "../shell/dialog.js";
import { attempt, change } from "../shell/toasts.js";
import { editLabel } from "./label.js";
import { editLimits } from "./limits.js";
import { startStandby } from "./standby.js";

const PAUSE_SECONDS = 120;

export class Controls {
  #seen = [];
  #acknowledge = button("check", "Acknowledge", () => acknowledge(this.app.station, this.#seen));
  #settling = new Settling(this.#acknowledge);
  #pause = button("muted", "", () => this.#togglePause());
  #standby = button("standby", "Standby", () => this.#startStandby());
  #endStandby = button("standby", "End standby", () => attempt("end standby", () => this.#sender("standby")("DELETE")));
  #clinical = h(
    "div.clinical",
    {},
    this.#pause,
    this.#standby,
    this.#endStandby,
    button("limits", "Limits", () => editLimits(this.app.station, this.bed)),
    button("label", "Label", () => this.#relabel()),
    button("leave", "Discharge", () => this.#discharge()),
  );
  element = h("div.toolbar.controls", {}, this.#acknowledge, this.#clinical);

  constructor(app) {
    this.app = app;
  }

  draw(bed) {
    // A form that is sent after a discharge would admit the patient again.
    if (this.bed && !bed) closeDialogs();
    this.bed = bed;
    show(this.element, bed && this.app.mayAcknowledge);
    show(this.#clinical, this.app.mayAct);
    if (!bed) return;
    this.#seen = bed.alarms;
    this.#settling.update(0, this.#seen);
    const ringing = this.#seen.some((alarm) => alarm.acknowledged_by === null);
    setAttribute(this.#acknowledge, "disabled", !ringing);
    this.#acknowledge.classList.toggle("primary", ringing);
    setText(this.#pause.lastChild, bed.pauseLeft ? `Resume sound (${countdown(bed.pauseLeft)})` : "Pause 2 min");
    show(this.#standby, !bed.patient.standby);
    show(this.#endStandby, bed.patient.standby || Object.keys(bed.patient.standbys).length);
  }

  #sender(...parts) {
    const path = this.app.station.path("patients", this.bed.key, ...parts);
    return (method, body) => change(method, path, body);
  }

  #togglePause() {
    const send = this.#sender("pause");
    if (this.bed.pauseLeft) attempt("resume sound", () => send("DELETE"));
    else attempt("pause sound", () => send("POST", { seconds: PAUSE_SECONDS }));
  }

  #startStandby() {
    const send = this.#sender("standby");
    startStandby(this.bed, (body) => send("POST", body));
  }

  #relabel() {
    const send = this.#sender();
    editLabel(this.bed, (body) => send("PUT", body));
  }

  #discharge() {
    const [send, { key, label }, { ward }] = [this.#sender(), this.bed, this.app.station];
    openDialog({
      title: `Discharge ${label}?`,
      body: h(
        "p",
        {},
        `The alarms of patient ${key} end, and their limits are forgotten. History is kept until it expires.`,
      ),
      confirm: "Discharge",
      danger: true,
      submit: async () => {
        await send("DELETE");
        location.hash = href({ ward });
      },
    });
  }
}
