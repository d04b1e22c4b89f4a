// What a clinician can do at a bed.

import { isEpisodic, parameters, profiles, shortName, variable } from "../core/catalogue.js";
import { h, setAttribute, setText, show } from "../core/dom.js";
import { countdown } from "../core/format.js";
import { button } from "../core/icons.js";
import { href } from "../core/routes.js";
import { acknowledge } from "../shell/alarm-bar.js";
import { closeDialogs, field, openDialog } from "../shell/dialog.js";
import { attempt, change } from "../shell/toasts.js";
import { editLimits } from "./limits.js";

const PAUSE_SECONDS = 120;

export class Controls {
  #acknowledge = button("check", "Acknowledge", () => acknowledge(this.app.station, this.bed.alarms));
  #pause = button("muted", "", () => this.#togglePause());
  #standby = button("standby", "", () => this.#toggleStandby());
  element = h(
    "div.toolbar.controls",
    {},
    this.#acknowledge,
    this.#pause,
    this.#standby,
    button("limits", "Limits", () => editLimits(this.app.station, this.bed)),
    button("label", "Label", () => this.#relabel()),
    button("leave", "Discharge", () => this.#discharge()),
  );

  constructor(app) {
    this.app = app;
  }

  draw(bed) {
    // A form that is sent after a discharge would admit the patient again.
    if (this.bed && !bed) closeDialogs();
    this.bed = bed;
    show(this.element, bed && this.app.mayAct);
    if (!bed) return;
    const ringing = this.bed.alarms.some((alarm) => alarm.acknowledged_by === null);
    setAttribute(this.#acknowledge, "disabled", !ringing);
    this.#acknowledge.classList.toggle("primary", ringing);
    setText(this.#pause.lastChild, bed.pauseLeft ? `Resume sound (${countdown(bed.pauseLeft)})` : "Pause 2 min");
    setText(this.#standby.lastChild, bed.patient.standby ? "End standby" : "Standby");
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

  #toggleStandby() {
    const send = this.#sender("standby");
    if (this.bed.patient.standby) return attempt("end standby", () => send("DELETE"));
    const sensors = new Map();
    for (const name of this.bed.names.filter((each) => !isEpisodic(each))) {
      const sensor = variable(name).sensor || name;
      sensors.set(sensor, [...(sensors.get(sensor) ?? []), name]);
    }
    const choices = [undefined, ...sensors.values()];
    const label = (names) =>
      `Only ${parameters(names)
        .map(({ key }) => shortName(key))
        .join(" and ")}`;
    const select = h(
      "select",
      {},
      choices.map((names) => h("option", {}, names ? label(names) : "The whole bed")),
    );
    return openDialog({
      title: `Standby for ${this.bed.label}`,
      body: [
        h(
          "p",
          {},
          "Its alarms end, and silence raises none. ",
          "Monitoring starts again with the next valid reading, so disconnect first.",
        ),
        field("What is disconnected", select),
      ],
      confirm: "Start standby",
      submit: () => send("POST", { variables: choices[select.selectedIndex] }),
    });
  }

  #relabel() {
    const [send, { patient, label }] = [this.#sender(), this.bed];
    const input = h("input", { value: patient.bed, placeholder: patient.id, autocomplete: "off" });
    const options = [...new Set([...profiles, patient.profile])];
    const select = h(
      "select",
      {},
      options.map((name) => h("option", { selected: name === patient.profile }, name)),
    );
    const profile = () => (select.value === patient.profile ? undefined : select.value);
    openDialog({
      title: `Label ${label}`,
      body: [field("Bed label", input), field("Alarm profile", select)],
      confirm: "Save",
      submit: () => send("PUT", { bed: input.value.trim() || null, profile: profile() }),
    });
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
