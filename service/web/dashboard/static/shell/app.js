// Who is signed in, which ward and view are open, and whether the screen can be trusted.

import { BedView } from "../bed/view.js";
import { isAudible, MARK } from "../core/alarms.js";
import { get, refusal } from "../core/api.js";
import { setCatalogue } from "../core/catalogue.js";
import { Chore, MINUTE, SECOND, Stopwatch } from "../core/clock.js";
import { h } from "../core/dom.js";
import { duration } from "../core/format.js";
import { SILENCE } from "../core/link.js";
import { href, place } from "../core/routes.js";
import { Station } from "../core/station.js";
import { ReportView } from "../report/view.js";
import { WardView } from "../ward/view.js";
import { closeDialogs } from "./dialog.js";
import { SignIn, WardList } from "./entrance.js";

const HUSH = 2 * MINUTE;

export class App {
  element = h("main");
  session = null;
  signedOut = false;
  wards = null;
  station = null;
  view = null;
  #viewKey = null;
  #crashed = false;
  #hushed = null;
  #answered = new Stopwatch();
  #doubt = false;
  #check = new Chore(() => this.#checkIn());

  constructor(changed) {
    this.changed = changed;
    addEventListener("hashchange", () => this.#route());
  }

  get mayAct() {
    return ["clinician", "admin"].includes(this.session?.role);
  }

  /** How long the sound of a fault stays paused, on this screen alone. */
  get hushLeft() {
    return this.#hushed ? Math.max(HUSH - this.#hushed.elapsed, 0) : 0;
  }

  tick() {
    this.station?.tick();
    this.#check.every(this.station && !this.#doubt ? MINUTE : 2 * SECOND);
    if (!this.fault()) this.#hushed = null;
    this.view?.tick?.();
  }

  recheck() {
    this.#check.hurry();
    this.tick();
  }

  hush() {
    this.#hushed = new Stopwatch();
    this.changed();
  }

  crash() {
    if (this.#crashed) return;
    this.#crashed = true;
    this.changed();
  }

  /** Why this screen cannot be trusted, or null. */
  fault() {
    const blind = "Alarms are not reaching this screen. Watch the bedside monitors.";
    const offline = (silence) => ({
      title: "No connection",
      text: `${blind} Trying again, ${duration(silence)} so far.`,
    });
    if (this.signedOut) return { title: "Signed out", text: blind };
    if (this.#crashed)
      return { title: "Display fault", text: "What is shown may be wrong. Reload the page.", reload: true };
    if (this.#barred(place().ward)) return { title: "No access", text: `This token may not see this ward. ${blind}` };
    if (!this.station) return this.#answered.elapsed >= SILENCE ? offline(this.#answered.elapsed) : null;
    if (this.station.alarmLink.lost) return offline(this.station.alarmLink.silence);
    if (this.station.signalLink.lost) return { title: "No live numbers", text: "Alarms still arrive. Trying again." };
    return null;
  }

  /** Everything that calls for a sound now: { id, pattern }. */
  calls() {
    const fault = this.fault() && !this.hushLeft ? [{ id: "fault", pattern: "fault" }] : [];
    // With no connection an alarm cannot be acknowledged, so the pause covers it too.
    const alarms = !this.station || (this.hushLeft && this.station.alarmLink.lost) ? [] : this.station.alarms.values();
    return [...fault, ...[...alarms].filter(isAudible).map(({ id, priority }) => ({ id, pattern: priority }))];
  }

  title() {
    const line = this.station?.lines.find((each) => !each.acknowledged);
    const urgent = this.fault()?.title ?? (line && `${MARK[line.priority]} ${line.title}`);
    return [urgent, this.station?.ward, "Quietward"].filter(Boolean).join(" · ");
  }

  #barred(ward) {
    return this.session?.role === "gateway" || Boolean(ward && this.session?.wards?.includes(ward) === false);
  }

  // A browser is not told why a socket was refused, so after each drop the session is asked for.
  async #checkIn() {
    this.#doubt = false;
    try {
      const session = await get("v1/session", {}, 5);
      setCatalogue(await get("v1/catalogue", {}, 5));
      Object.assign(this, { session, signedOut: false });
      // A ward that is named does not wait for the list, which is slow while the store hangs.
      if (place().ward) this.#route();
      this.wards = session.role === "gateway" ? [] : (await get("v1/wards")).wards;
      this.#answered = new Stopwatch();
    } catch (error) {
      if (refusal(error).status === 401) Object.assign(this, { session: null, signedOut: true, wards: null });
      this.#doubt = true;
    }
    this.#route();
  }

  #route() {
    if (!place().ward && this.wards?.length === 1) history.replaceState(null, "", href({ ward: this.wards[0].id }));
    const { ward: asked, patient, view, at } = place();
    const ward = this.session && !this.#barred(asked) ? asked : undefined;
    if (this.station?.ward !== ward) {
      this.station?.close();
      this.station = ward ? new Station(ward, this.changed, () => (this.#doubt = true)) : null;
      this.#answered = new Stopwatch();
    }
    const key = JSON.stringify([this.signedOut, this.session?.role, ward, ward && patient, ward && view]);
    if (key !== this.#viewKey) {
      this.#viewKey = key;
      closeDialogs();
      this.view?.close?.();
      this.view = this.#open(patient, view, at);
      this.element.replaceChildren(this.view.element);
      this.view.tick?.();
      this.view.focus?.();
    }
    this.changed();
  }

  #open(patient, view, at) {
    if (this.signedOut) return new SignIn(this);
    if (!this.station) return new WardList(this);
    if (patient) return new BedView(this, patient, Date.parse(at));
    return view === "report" ? new ReportView(this) : new WardView(this);
  }
}
