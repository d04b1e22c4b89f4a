// The ward's silent trial: where it stands, and the way to the committee's report and the review.

import { get, refusal, request } from "../core/api.js";
import { Chore, SECOND } from "../core/clock.js";
import { h, setText, show } from "../core/dom.js";
import { clockTime, day } from "../core/format.js";
import { field, Incomplete, openDialog } from "../shell/dialog.js";
import { tell } from "../shell/toasts.js";

/**
 * @typedef {{ active: boolean, ends_at: string, kept_until: string, memory: { text: string, warning: string | null } }} Trial
 * @typedef {{ state: "running" | "done" | "stopped", progress: number }} Job
 * @typedef {{ station: { path: (...parts: string[]) => string }, isAdmin: boolean, mayAct: boolean }} App
 */

const SILENCE =
  "No alarm of this ward will sound on any screen, phone or pager until the trial ends. Then they all sound again.";

/** @param {string} time */
const when = (time) => `${day(Date.parse(time))}, ${clockTime(Date.parse(time), false)}`;

/** @param {Trial | null} trial */
function stateOf(trial) {
  if (!trial) return "No trial is on. The report covers all that the ward holds.";
  const state = `${trial.active ? "On until" : "Ended"} ${when(trial.ends_at)}.`;
  return `${state} Its data is kept until ${when(trial.kept_until)}. ${trial.memory.warning ?? ""}`;
}

/** @param {Job | null} job */
function jobLabel(job) {
  if (job?.state === "running") return `Trying other limits: ${Math.floor(job.progress * 100)}%`;
  return job?.state === "stopped"
    ? "Try other limits (the last try stopped)"
    : `Try other limits${job ? " again" : ""}`;
}

/** @param {{ status?: number }} error */
const nullIfMissing = (error) => (error.status === 404 ? null : Promise.reject(error));

export class TrialPanel {
  #state = h("span.soft");
  #start = h("button", { onclick: () => this.#confirmStart(), hidden: true }, "Start a trial");
  #end = h("button", { onclick: () => this.#confirmEnd(), hidden: true }, "End the trial");
  #otherLimits = h("button", { onclick: () => this.#tryOtherLimits() }, jobLabel(null));
  #refresh = new Chore(() => this.#load());

  /** @param {App} app */
  constructor(app) {
    this.app = app;
    const query = new URLSearchParams({ time_zone: Intl.DateTimeFormat().resolvedOptions().timeZone });
    // In a tab of their own, since this one must go on sounding.
    const link = (/** @type {string} */ page, /** @type {string} */ words) =>
      h("a.button", { href: `${app.station.path("trial", page)}?${query}`, target: "_blank" }, words);
    const forClinicians = app.mayAct ? [link("review", "Review alarms"), this.#otherLimits] : [];
    const controls = [link("report", "Committee's report"), forClinicians, this.#start, this.#end];
    this.element = h("section.card.trial", {}, h("h2", {}, "Silent trial"), this.#state, controls.flat());
  }

  tick() {
    this.#refresh.every(10 * SECOND);
  }

  async #load() {
    /** @param {string[]} parts */
    const read = (...parts) => get(this.app.station.path(...parts)).catch(nullIfMissing);
    try {
      const [trial, job] = await Promise.all([read("trial"), read("trial", "other-limits")]);
      setText(this.#state, stateOf(trial));
      show(this.#start, this.app.isAdmin && !trial?.active);
      show(this.#end, this.app.isAdmin && trial?.active);
      setText(this.#otherLimits, jobLabel(job));
      this.#otherLimits.disabled = job?.state === "running";
    } catch (error) {
      setText(this.#state, `Out of date: ${refusal(error).message}`);
    }
  }

  async #tryOtherLimits() {
    await request("POST", this.app.station.path("trial", "other-limits")).catch((error) =>
      tell(refusal(error).message),
    );
    this.#refresh.hurry();
  }

  #confirmStart() {
    const days = h("input", { type: "number", min: 1, max: 366, value: 30 });
    const [limits, meant] = [h("input", { type: "checkbox" }), h("input", { type: "checkbox" })];
    const body = [
      field("Length in days", days),
      h("label.choice", {}, limits, "Give patients the limits that their monitors report"),
      h("p.note", { "data-kind": "danger" }, SILENCE),
      h("label.choice", {}, meant, "I mean to do this"),
    ];
    this.#confirm("Start a silent trial?", body, "Silence the ward", async () => {
      if (!meant.checked) throw new Incomplete("tick the box to say that you mean it");
      /** @type {object} */
      const options = { body: { days: Number(days.value), monitor_limits: limits.checked } };
      const { memory } = (await request("PUT", this.app.station.path("trial"), options)).body;
      tell(`Memory needed: ${memory.text} ${memory.warning ?? ""}`);
    });
  }

  #confirmEnd() {
    const body = [h("p", {}, "The alarms that are on will sound at once, on every screen, phone and pager.")];
    this.#confirm("End the trial?", body, "End the trial", () => request("DELETE", this.app.station.path("trial")));
  }

  /**
   * @param {string} title
   * @param {Node[]} body
   * @param {string} confirm
   * @param {() => Promise<unknown>} submit
   */
  #confirm(title, body, confirm, submit) {
    openDialog({ title, body, foot: null, confirm, danger: true, submit, closed: () => this.#refresh.hurry() });
  }
}
