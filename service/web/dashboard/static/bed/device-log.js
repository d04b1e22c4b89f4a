// The alarms of a bed's own devices that were logged and not passed on.

import { get, refusal } from "../core/api.js";
import { Chore, SECOND } from "../core/clock.js";
import { h, setText, show } from "../core/dom.js";
import { moment, sentence } from "../core/format.js";
import { joined } from "../core/wording.js";

const NEWEST = 100;

function entry({ time, text, device, reason }) {
  return h(
    "li",
    {},
    h("strong", {}, text),
    h("span.why", {}, joined(moment(Date.parse(time)), device, sentence(reason ?? ""))),
  );
}

export class DeviceLog {
  #heading = h("summary");
  #list = h("ol");
  #refresh = new Chore(() => this.#load());
  element = h("details.device-log", { hidden: true }, this.#heading, this.#list);

  constructor(station, patient) {
    Object.assign(this, { station, patient });
  }

  tick() {
    this.#refresh.every(15 * SECOND);
  }

  async #load() {
    try {
      const answer = await get(this.station.path("device-alarms"), { patient: this.patient, limit: NEWEST });
      const logged = answer.device_alarms.filter((each) => each.state === "active" && !each.passed_on);
      show(this.element, logged.length);
      setText(this.#heading, `Device alarms not passed on (${logged.length})`);
      this.#list.replaceChildren(...logged.map(entry));
    } catch (error) {
      setText(this.#heading, `Device alarms are out of date: ${refusal(error).message}`);
    }
  }
}
