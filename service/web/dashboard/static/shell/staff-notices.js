// What a station must say about listeners other than itself: wards that nobody hears, and phones that have dropped off.

import { isReachable } from "../core/calls.js";
import { h, Keyed, setText, show } from "../core/dom.js";
import { listed, moment } from "../core/format.js";
import { button, icon } from "../core/icons.js";
import { href } from "../core/routes.js";
import { takeBeds } from "../staff/beds.js";

const MOST_NAMED = 6;

export class StaffNotices {
  #wards = h("span", { role: "alert" });
  // In a new tab, so that this ward is not left unheard in its turn.
  #links = new Keyed(h("span.notice-links"), ({ key }) => ({
    element: h("a.button", { href: href({ ward: key }), target: "_blank" }, `Open ${key}`),
  }));
  #silence = button("muted", "Silence", () => this.app.silence(this.app.unheard));
  #unheard = h("div.notice.unheard", {}, icon("warning"), this.#wards, this.#links.parent, this.#silence);
  #phones = h("span", { role: "status" });
  #dropped = h("div.notice.dropped", {}, icon("phoneOff"), this.#phones);
  #beds = h("span", { role: "alert" });
  #take = h("button", { onclick: () => this.#giveToNurse() }, "Give to a nurse");
  #silenceShifts = button("muted", "Silence", () => this.app.silence(this.app.endedShifts));
  #vacant = h("div.notice.vacant", {}, icon("warning"), this.#beds, this.#silenceShifts, this.#take);
  element = h("div.staff-notices", { hidden: true }, this.#unheard, this.#vacant, this.#dropped);

  constructor(app) {
    this.app = app;
  }

  draw() {
    const { station } = this.app;
    show(this.element, station && !station.person && !station.alarmLink.lost);
    if (!station) return;
    const wards = station.calls.unheard.map(({ ward }) => ward);
    const allowed = wards.filter((ward) => this.app.wards?.some(({ id }) => id === ward));
    show(this.#unheard, wards.length);
    setText(this.#wards, wards.length ? `Nobody is listening to the alarms of ${listed(wards)}.` : "");
    this.#links.update(allowed.slice(0, 3).map((key) => ({ key })));
    show(this.#silence, this.app.unheard.length);

    const vacancies = vacanciesInWords(this.#vacated());
    show(this.#vacant, vacancies);
    setText(this.#beds, vacancies);
    show(this.#take, this.app.mayAct);
    show(this.#silenceShifts, this.app.endedShifts.length);

    const words = phonesInWords(station.calls);
    show(this.#dropped, words);
    setText(this.#phones, words);
  }

  #giveToNurse() {
    const places = this.#vacated().map(({ bed }) => bed.place);
    takeBeds(this.app.station, null, places);
  }

  #vacated() {
    return this.app.station.withoutNurse.filter(({ vacancy }) => vacancy);
  }
}

function vacanciesInWords(vacated) {
  if (!vacated.length) return "";
  const labels = vacated.map(({ bed }) => bed.label);
  const beds = labels.length > MOST_NAMED ? `${labels.length} beds` : listed(labels);
  const ended = vacated.map(({ vacancy }) => vacancy).filter(({ released }) => !released);
  const causes = ended.map(({ nurse, since }) => `${nurse}'s shift ended at ${moment(Date.parse(since), false)}.`);
  return [`${beds} ${labels.length > 1 ? "have" : "has"} no nurse.`, ...new Set(causes)].join(" ");
}

function phonesInWords(calls) {
  if (calls.link.lost) return "Who is being called is not known. Trying again.";
  const offline = calls.phones.filter((phone) => !isReachable(phone) && calls.isOnDuty(phone.name));
  const untested = calls.phones.filter(({ push }) => push && !push.proved).map(({ name }) => name);
  const proof = untested.length && `${listed(untested)} ${untested.length > 1 ? "have" : "has"} not answered a test page.`;
  return [offlineInWords(offline.map(({ name }) => name)), proof].filter(Boolean).join(" ");
}

function offlineInWords(names) {
  if (names.length > 1) return `The phones of ${listed(names)} are offline, so calls skip them.`;
  return names.length ? `${names[0]}'s phone is offline, so calls skip it.` : "";
}
