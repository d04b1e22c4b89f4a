// Who is signed in, which ward and view are open, and whether the screen can be trusted.

import { BedView } from "../bed/view.js";
import { get, noteTouch, refusal, request } from "../core/api.js";
import { setCatalogue } from "../core/catalogue.js";
import { Chore, MINUTE, now, SECOND, Stopwatch } from "../core/clock.js";
import { h } from "../core/dom.js";
import { SILENCE } from "../core/link.js";
import { preferences } from "../core/preferences.js";
import { href, place } from "../core/routes.js";
import { soundsOf } from "../core/sounding.js";
import { Station } from "../core/station.js";
import { MARK } from "../core/wording.js";
import { isLiveOnly, needsDisplay, roleIn } from "../identity/session.js";
import { farewell } from "../phone/call.js";
import { Join } from "../phone/join.js";
import { PhoneView } from "../phone/view.js";
import { ReportView } from "../report/view.js";
import { SendersView } from "../senders/view.js";
import { StaffView } from "../staff/view.js";
import { WardView } from "../ward/view.js";
import { closeDialogs } from "./dialog.js";
import { SignIn, WardList } from "./entrance.js";
import { FAULTS, offline } from "./faults.js";
import { tell } from "./toasts.js";

const HUSH = 2 * MINUTE;
// A touch is reported this soon, so that a person who is busy on the page is not taken for idle.
const TOUCH_REPORTED = 5 * SECOND;
const VIEWS = { mine: PhoneView, ward: WardView, staff: StaffView, report: ReportView, senders: SendersView };

export class App {
  element = h("main");
  session = null;
  signedOut = false;
  phoneSignedOut = false;
  offersOidc = null;
  wards = null;
  station = null;
  view = null;
  #viewKey = null;
  #crashed = false;
  #hushed = null;
  #silenced = new Set();
  #answered = new Stopwatch();
  #doubt = false;
  #touched = false;
  #expired = false;
  #check = new Chore(() => this.#checkIn());

  /** `canSound` says whether the browser lets the page be heard. */
  constructor(changed, canSound) {
    Object.assign(this, { changed, canSound });
    // At once, as a phone that is being locked may get no further tick.
    document.addEventListener("visibilitychange", () => this.tick());
    addEventListener("hashchange", () => this.#route());
    for (const type of ["pointerdown", "keydown", "wheel"]) addEventListener(type, () => this.#touch(), true);
    addEventListener("keydown", ({ key }) => key === "Escape" && !closeDialogs() && this.view?.back?.());
  }

  get role() {
    return this.session && roleIn(this.session, place().ward);
  }

  get mayAct() {
    return ["clinician", "admin"].includes(this.role);
  }

  get mayAcknowledge() {
    return this.mayAct || this.role === "responder";
  }

  get isAdmin() {
    return this.role === "admin";
  }

  /** Whose phone this is, or null at a station. */
  get person() {
    return this.session?.person ?? (place().person || null);
  }

  /** The views of a ward that this screen offers. The first is the one that it opens on. */
  get viewNames() {
    if (this.person) return ["mine", "ward"];
    if (isLiveOnly(this.session)) return ["ward"];
    return ["ward", "staff", "report", ...(this.isAdmin ? ["senders"] : [])];
  }

  get viewName() {
    return this.viewNames.find((name) => name === place().view) ?? this.viewNames[0];
  }

  /** How long the sound of a fault stays paused, on this screen alone. */
  get hushLeft() {
    return this.#hushed ? Math.max(HUSH - this.#hushed.elapsed, 0) : 0;
  }

  tick() {
    this.station?.tick();
    this.#check.every(this.#checkInterval());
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
    const { station, person } = this;
    if (place().join !== undefined || this.phoneSignedOut) return null;
    if (this.signedOut) return this.#expired ? FAULTS.expired : FAULTS.signedOut;
    if (this.#crashed) return FAULTS.crashed;
    if (this.#barred()) return FAULTS.barred;
    if (!station) return this.#answered.elapsed >= SILENCE ? offline(this.#answered.elapsed, person) : null;
    if (station.lifeline.lost) return offline(station.lifeline.silence, person);
    return station.signalLink.lost || station.alarmLink.lost ? FAULTS.numbers : null;
  }

  /** Everything that asks for a sound now: { id, pattern }. What sounds again has a new id. */
  sounds() {
    const { station } = this;
    return soundsOf({
      time: now(),
      person: station?.person ?? null,
      silentTrial: Boolean(station?.silentUntil),
      soundLow: preferences.soundLow,
      faulty: this.fault() !== null,
      faultPaused: this.hushLeft > 0,
      cutOff: station?.lifeline.lost ?? false,
      alarms: [...(station?.alarms.values() ?? [])],
      calls: station?.calls.open ?? [],
      unheardWards: this.unheard,
      endedShifts: this.endedShifts,
    });
  }

  /** The other wards that nobody listens to, and that have not been silenced here. */
  get unheard() {
    const episodes = this.station?.calls.unheard.map(({ ward, since }) => `${ward} ${since}`) ?? [];
    return episodes.filter((episode) => !this.#silenced.has(episode));
  }

  get endedShifts() {
    const ended = this.station?.withoutNurse.filter(({ vacancy }) => vacancy?.released === false) ?? [];
    const episodes = ended.map(({ vacancy }) => `${vacancy.place} ${vacancy.since}`);
    return episodes.filter((episode) => !this.#silenced.has(episode));
  }

  silence(episodes) {
    for (const episode of episodes) this.#silenced.add(episode);
    this.changed();
  }

  /** Whether an alarm would be heard here. A station sounds from a hidden tab too, which a phone does not. */
  canRing() {
    const reached = this.person ? !document.hidden : this.station?.alarmLink.lost === false;
    return reached && this.canSound() && !this.#crashed;
  }

  // A browser is not told why a socket was refused, so after each drop the session is asked for.
  dropped = () => (this.#doubt = true);

  /** A call that leaves a phone says why. */
  ended(call) {
    const { station, person } = this;
    if (call.called.includes(person) && !call.declined.includes(person)) tell(farewell(call, station));
  }

  title() {
    const line = this.station?.ownLines.find((each) => !each.acknowledged);
    if (this.phoneSignedOut) return "Signed out · Quietward";
    const urgent = this.fault()?.title ?? (line && `${MARK[line.priority]} ${line.title}`);
    return [this.station?.silentUntil && "SILENT TRIAL", urgent, this.station?.ward, "Quietward"].filter(Boolean).join(" · ");
  }

  #barred() {
    return this.session !== null && [null, "gateway"].includes(this.role);
  }

  #touch() {
    noteTouch();
    this.#touched = true;
  }

  #checkInterval() {
    const { session, station } = this;
    if (!station || this.#doubt) return 2 * SECOND;
    if (!session?.user) return MINUTE;
    if (needsDisplay(session, station.ward) || Date.parse(session.user.expires_at) <= now()) return SECOND;
    return this.#touched ? TOUCH_REPORTED : MINUTE;
  }

  /** The session. A screen that shows a ward is first given one that outlasts that of the person who opened it. */
  async #fetchSession() {
    this.offersOidc ??= (await get("v1/session/oidc", {}, 5)).enabled;
    const session = await get("v1/session", {}, 5);
    if (!place().ward || !needsDisplay(session, place().ward)) return session;
    await request("POST", "v1/session/display", { seconds: 5 });
    return get("v1/session", {}, 5);
  }

  async #checkIn() {
    this.#doubt = this.#touched = false;
    try {
      const session = await this.#fetchSession();
      setCatalogue(await get("v1/catalogue", {}, 5));
      Object.assign(this, { session, signedOut: false, phoneSignedOut: false });
      // A ward that is named does not wait for the list, which is slow while the store hangs.
      if (place().ward) this.#route();
      this.wards = session.role === "gateway" ? [] : (await get("v1/wards", {}, 10)).wards;
      this.#answered = new Stopwatch();
    } catch (error) {
      const { status, field, message } = refusal(error);
      if (status === 401) this.#expired = message.includes("expired");
      const phoneSignedOut = field === "code";
      if (status === 401) Object.assign(this, { session: null, signedOut: true, phoneSignedOut, wards: null });
      this.#doubt = true;
    }
    this.#route();
  }

  #route() {
    const { person } = this;
    const joining = place().join !== undefined;
    if (!joining && !place().ward && this.wards?.length === 1) {
      history.replaceState(history.state, "", href({ ...place(), ward: this.wards[0].id }));
    }
    const { ward: asked, patient, join } = place();
    const ward = this.session && !joining && !this.#barred() ? asked : undefined;
    if (this.station?.ward !== ward || (ward && this.station.person !== person)) {
      this.station?.close();
      this.station = ward ? new Station(ward, person, this) : null;
      this.#answered = new Stopwatch();
    }
    const within = [patient, this.viewName];
    const who = [this.signedOut, this.phoneSignedOut, this.role, isLiveOnly(this.session), person];
    const key = JSON.stringify(joining ? join : [who, ward, within]);
    if (key !== this.#viewKey) {
      this.#viewKey = key;
      closeDialogs();
      this.view?.close?.();
      this.view = this.#open();
      this.element.replaceChildren(this.view.element);
      this.view.tick?.();
      this.view.focus?.();
    }
    this.changed();
  }

  #open() {
    const { patient, at, join } = place();
    if (join !== undefined || this.phoneSignedOut) return new Join(this, join);
    if (this.signedOut) return new SignIn(this);
    if (!this.station) return this.viewName === "senders" ? new SendersView(this) : new WardList(this);
    return patient ? new BedView(this, patient, Date.parse(at)) : new VIEWS[this.viewName](this);
  }
}
