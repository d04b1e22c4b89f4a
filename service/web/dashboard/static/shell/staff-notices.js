// What a station must say about listeners other than itself: wards that nobody hears, and phones that have dropped off.

import { h, Keyed, setText, show } from "../core/dom.js";
import { listed } from "../core/format.js";
import { button, icon } from "../core/icons.js";
import { href } from "../core/routes.js";

export class StaffNotices {
  #wards = h("span", { role: "alert" });
  // In a new tab, so that this ward is not left unheard in its turn.
  #links = new Keyed(h("span.notice-links"), ({ key }) => ({
    element: h("a.button", { href: href({ ward: key }), target: "_blank" }, `Open ${key}`),
  }));
  #silence = button("muted", "Silence", () => this.app.silenceUnheard());
  #unheard = h("div.notice.unheard", {}, icon("warning"), this.#wards, this.#links.parent, this.#silence);
  #phones = h("span", { role: "status" });
  #dropped = h("div.notice.dropped", {}, icon("phoneOff"), this.#phones);
  element = h("div.staff-notices", { hidden: true }, this.#unheard, this.#dropped);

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

    const words = phonesInWords(station.calls);
    show(this.#dropped, words);
    setText(this.#phones, words);
  }
}

function phonesInWords({ link, phones }) {
  if (link.lost) return "Who is being called is not known. Trying again.";
  const names = phones.filter((phone) => !phone.online).map((phone) => phone.name);
  if (names.length > 1) return `The phones of ${listed(names)} are offline, so calls skip them.`;
  return names.length ? `${names[0]}'s phone is offline, so calls skip it.` : "";
}
