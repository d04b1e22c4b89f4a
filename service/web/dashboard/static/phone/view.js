// "My beds": the calls for one person, and under them that person's beds.

import { h, Keyed, setText, show } from "../core/dom.js";
import { moment } from "../core/format.js";
import { Tile } from "../ward/tile.js";
import { Call } from "./call.js";
import { PushSetup } from "./push.js";

const NO_BEDS = "No bed is yours. Take beds at the station. Calls to everyone still ring here.";

class Beds {
  #heading = h("h2");

  constructor(station) {
    this.tiles = new Keyed(h("div.grid.list"), ({ bed }) => new Tile(station, bed.key));
    this.element = h("section", {}, this.#heading, this.tiles.parent);
  }

  update(heading, beds) {
    show(this.element, beds.length);
    setText(this.#heading, heading);
    this.tiles.update(beds.map((bed) => ({ key: bed.stay, bed, size: innerWidth })));
  }
}

export class PhoneView {
  /** The alarm bar is left out, as the calls take its place. */
  hasAlarms = true;
  #calls = new Keyed(h("ol.call-list", { "aria-label": "Calls" }), ({ key }) => new Call(this.app, key));
  #count = h("p.call-count");
  #quiet = h("p.phone-quiet", { role: "status" });
  #none = h("p.empty", {}, NO_BEDS);
  #first = null;

  constructor(app) {
    Object.assign(this, { app, station: app.station, own: new Beds(app.station), backed: new Beds(app.station) });
    this.push = new PushSetup(app.station);
    const parts = [
      this.#count,
      this.#calls.parent,
      this.#quiet,
      this.push.element,
      this.own.element,
      this.backed.element,
      this.#none,
    ];
    this.element = h("div.phone", {}, h("h1.unseen", {}, "My beds"), parts);
  }

  draw() {
    const { station } = this;
    const { calls } = station;
    const [own, backed] = [station.bedsAs("nurse"), station.bedsAs("backup")];
    this.#drawCalls(own);
    this.push.draw();
    const ends = own.map((bed) => Date.parse(calls.assignmentOf(bed).until));
    this.own.update(own.length ? `My beds, until ${moment(Math.min(...ends), false)}` : "", own);
    this.backed.update("I am the backup for", backed);
    show(this.#none, calls.link.synchronised && station.signalLink.synchronised && !own.length && !backed.length);
  }

  /** One chart a tick, so that a new call never waits behind a list of them. */
  tick() {
    const due = [...this.#calls.parts.values()].map((call) => call.trend).filter((trend) => trend.overdue >= 0);
    if (due.length) due.reduce((a, b) => (b.overdue > a.overdue ? b : a)).draw();
  }

  #drawCalls(own) {
    const { open, ringing, omitted, link } = this.station.calls;
    // A call for one's own bed that has moved on is still one's business, though it no longer rings.
    const passedOn = open.filter((call) => !ringing.includes(call) && own.some((bed) => bed.key === call.patient));
    const shown = [...ringing, ...passedOn];
    this.#calls.update(shown.map((call) => ({ key: call.id, call })));
    const more = omitted ? `. The ward has ${omitted} more, too many to list.` : "";
    show(this.#count, ringing.length > 1 || omitted);
    setText(this.#count, `${ringing.length} calls for you, the most urgent first${more}`);

    const first = ringing[0] && `${ringing[0].id} ${ringing[0].rings}`;
    if (first && first !== this.#first) this.element.scrollTo(0, 0);
    this.#first = first;

    const ready = this.app.canRing() ? "No calls for you" : "No calls come until sound is on";
    show(this.#quiet, !shown.length);
    setText(this.#quiet, link.synchronised && !link.lost ? ready : "Calls unknown");
  }
}
