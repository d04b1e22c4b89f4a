// What a clinician can do at a bed.

import { isEpisodic } from "../core/catalogue.js";
import { h, setAttribute, setText, show } from "../core/dom.js";
import { countdown, listed } from "../core/format.js";
import { button } from "../core/icons.js";
import { href } from "../core/routes.js";
import { acknowledge, Settling } from "../shell/acknowledge.js";
import { closeDialogs } from "../shell/dialog.js";
import { openForm } from "../shell/form.js";
import { attempt, change, tell } from "../shell/toasts.js";
import { editLabel } from "./label.js";
import { editLimits } from "./limits.js";
import { chooseStandbysToEnd, retireVariables } from "./sensors.js";
import { startStandby } from "./standby.js";

const PAUSE_SECONDS = 120;
const STILL_SENDING =
  "The monitor is still sending readings. Unless it is disconnected first, they will come back at once as a new " +
  "patient, without the profile and limits that were set for this one. If the monitor names no bed, they will " +
  "have no label and no nurse either.";

export class Controls {
  #seen = [];
  #acknowledge = button("check", "Acknowledge", () => acknowledge(this.app.station, this.#seen));
  #settling = new Settling(this.#acknowledge);
  #pause = button("muted", "", () => this.#togglePause());
  #pauseSettling = new Settling(this.#pause);
  #standby = button("standby", "Standby", () => this.#startStandby());
  #endStandby = button("standby", "End standby", () => this.#finishStandby());
  #clinical = h(
    "div.clinical",
    {},
    this.#pause,
    this.#standby,
    this.#endStandby,
    button("minus", "Gone for good", () => this.#retire()),
    button("limits", "Limits", () => editLimits(this.app.station, this.bed)),
    button("label", "Label", () => editLabel(this.app.station, this.bed)),
    button("leave", "Discharge", () => this.#discharge()),
  );
  element = h("div.toolbar.controls", {}, this.#acknowledge, this.#clinical);

  constructor(app) {
    this.app = app;
  }

  draw(bed) {
    // A form that is sent after a discharge would admit the patient again.
    if (this.bed && bed !== this.bed && closeDialogs()) tell(`The stay at ${this.bed.label} has ended.`);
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
    this.#pauseSettling.update(bed.pauseLeft > 0, []);
    show(this.#standby, !bed.patient.standby);
    show(this.#endStandby, bed.patient.standby || Object.keys(bed.patient.standbys).length);
  }

  #sender(...parts) {
    const path = this.app.station.path("patients", this.bed.key, ...parts);
    return (method, body, options) => change(method, path, body, options);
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

  #finishStandby() {
    const { standby, standbys } = this.bed.patient;
    const [send, sensors] = [this.#sender("standby"), Object.keys(standbys)];
    const end = (variables) => send("DELETE", undefined, { query: { variables } });
    if (!standby && sensors.length > 1) chooseStandbysToEnd(this.bed, end);
    else attempt("end standby", () => end(standby ? null : sensors));
  }

  #retire() {
    const send = this.#sender("retire");
    retireVariables(this.bed, (variables) => send("POST", { variables }));
  }

  #discharge() {
    const [send, bed, { ward }] = [this.#sender(), this.bed, this.app.station];
    const sending = h("p.note", { "data-kind": "danger" }, STILL_SENDING);
    const ringing = h("p.note", { "data-kind": "danger" });
    const isSending = () => bed.names.some((name) => !isEpisodic(name) && bed.present(name) !== null);
    const titles = () => listed(bed.lines.map((line) => line.title));
    const refresh = () => {
      show(sending, isSending());
      show(ringing, titles());
      setText(ringing, `Discharging ends what is on now: ${titles()}.`);
    };
    refresh();
    openForm({
      title: `Discharge ${bed.label}?`,
      body: [
        h("p", {}, `The alarms of patient ${bed.key} end, and their limits are forgotten. History is kept for a time.`),
        sending,
        ringing,
      ],
      confirm: "Discharge",
      danger: true,
      signed: true,
      facts: () => ({
        "The bed": bed.label,
        "The monitor": isSending() ? "sending" : "silent",
        "The alarm": titles() || "none",
      }),
      overwrites: (name) => ({ "The monitor": isSending(), "The alarm": titles() !== "" })[name] ?? true,
      refresh,
      send: async () => {
        await send("DELETE", undefined, { revision: bed.patient.revision });
        location.hash = href({ ward });
      },
    });
  }
}
