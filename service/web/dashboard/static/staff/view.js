// The ward's staff: who has which beds, whose phone can ring, and in what order people are called.

import { isReachable } from "../core/calls.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { listed, moment, naturally } from "../core/format.js";
import { button, icon } from "../core/icons.js";
import { openDialog } from "../shell/dialog.js";
import { change } from "../shell/toasts.js";
import { bedsOf, releaseBeds, takeBeds } from "./beds.js";
import { invite } from "./invite.js";
import { editPolicy, stepsInWords } from "./policy.js";

/** Assignments that differ only in their bed, as one row: { key, nurse, backup, until, places, beds }. */
function shiftsOf(station) {
  const shifts = new Map();
  for (const bed of bedsOf(station).filter(({ assignment }) => assignment)) {
    const { nurse, backup, until } = bed.assignment;
    const key = JSON.stringify([nurse, backup, until]);
    const beds = [...(shifts.get(key)?.beds ?? []), bed];
    shifts.set(key, { key, nurse, backup, until, beds, places: beds.map(({ place }) => place) });
  }
  return [...shifts.values()];
}

function pushInWords({ proved, proved_at: provedAt, down }) {
  if (down) return "Pushes are not getting through";
  return proved ? `Push tested at ${moment(Date.parse(provedAt), false)}` : "Push not tested this shift";
}

function panel(name, title, action, ...content) {
  const head = h("div.toolbar", {}, h("h2", {}, title), h("span.spacer"), action);
  return h(`section.card.panel.${name}`, { "aria-label": title }, head, content);
}

export class StaffView {
  #shifts = new Keyed(h("ol.rows"), () => this.#shift());
  #uncovered = h("p.note");
  #phones = new Keyed(h("ol.rows"), ({ key }) => this.#phone(key));
  #noPhones = h("p.soft", {}, "No phone has joined. Alarms sound at the stations whether or not any does.");
  #steps = new Keyed(h("ol.steps"), ({ who, when }) => ({
    element: h("li", {}, h("strong", {}, who), h("span.soft", {}, when)),
  }));

  constructor(app) {
    const { station, mayAct, isAdmin } = app;
    Object.assign(this, { app, station });
    const take = mayAct && button("plus", "Take beds", () => takeBeds(station));
    const join = mayAct && button("phone", "Join a phone", () => invite(station));
    const edit = isAdmin && button("label", "Change order", () => editPolicy(station));
    if (take) take.classList.add("primary");
    const rule = "Accepting stops a call, and declining moves it on at once. A phone that is offline is skipped.";
    this.element = h(
      "div.staff",
      {},
      h("h1.unseen", {}, "Staff"),
      panel("shifts", "Beds", take, this.#shifts.parent, this.#uncovered),
      panel("phones", "Phones", join, this.#phones.parent, this.#noPhones),
      panel("policy", "Who is called", edit, this.#steps.parent, h("p.soft", {}, rule)),
    );
  }

  draw() {
    const { calls, ordered } = this.station;
    this.#shifts.update(shiftsOf(this.station));
    const uncovered = ordered.filter((bed) => !calls.assignmentOf(bed)).map((bed) => bed.label);
    show(this.#uncovered, uncovered.length);
    setText(
      this.#uncovered,
      calls.assignments.length ? `No nurse has ${listed(uncovered)}.` : "No bed has been taken.",
    );
    const phones = [...calls.phones].sort((a, b) => naturally(a.name, b.name));
    this.#phones.update(phones.map((phone) => ({ ...phone, key: phone.name })));
    show(this.#noPhones, !phones.length);
    this.#steps.update(
      stepsInWords(calls.policy?.steps ?? []).map((step, i) => ({ ...step, key: `${i} ${step.who} ${step.when}` })),
    );
  }

  #shift() {
    const [nurse, terms, beds] = [h("strong"), h("span.soft"), h("div.chips")];
    const chips = new Keyed(beds, ({ label }) => ({ element: h("span.note", {}, label) }));
    let shown = null;
    const actions = this.app.mayAct && [
      h("button", { onclick: () => takeBeds(this.station, shown) }, "Change"),
      h("button", { onclick: () => releaseBeds(this.station, shown) }, "Release"),
    ];
    const update = (shift) => {
      shown = shift;
      const backup = shift.backup ? `Backup ${shift.backup}` : "No backup";
      setText(nurse, shift.nurse);
      setText(terms, `${backup} · until ${moment(Date.parse(shift.until), false)}`);
      chips.update(shift.beds.map(({ place, label }) => ({ key: `${place} ${label}`, label })));
    };
    return { element: h("li", {}, h("div.who", {}, nurse, terms), actions, beds), update };
  }

  #phone(name) {
    const [state, on, off] = [h("span.phone-state"), icon("phone"), icon("phoneOff")];
    const join = h(
      "button",
      { onclick: () => invite(this.station, name), "aria-label": `Join ${name}'s phone` },
      "Join",
    );
    const signOut = h(
      "button",
      { onclick: () => this.#confirmSignOut(name), "aria-label": `Sign out ${name}'s phone` },
      "Sign out",
    );
    const pushState = h("span.push-state");
    const who = h("div.who", {}, h("strong", {}, name), state, pushState);
    const element = h("li", {}, on, off, who, this.app.mayAct && [join, signOut]);
    const update = ({ online, push, joined_at: joinedAt }) => {
      const ready = isReachable({ online, push });
      setAttribute(element, "data-online", `${ready}`);
      setText(state, ready ? "Ready" : joinedAt || push ? "Offline" : "Not joined");
      setText(pushState, push ? pushInWords(push) : "");
      setAttribute(pushState, "data-proved", `${isReachable({ online: false, push })}`);
      show(signOut, joinedAt || push);
      show(on, ready);
      show(off, !ready);
      show(join, !online);
    };
    return { element, update };
  }

  #confirmSignOut(name) {
    openDialog({
      title: `Sign out ${name}'s phone?`,
      body: [
        h("p", {}, "It will show and sound nothing until it joins with a new code."),
        this.station.calls.isOnDuty(name) &&
          h("p.note", { "data-kind": "danger" }, `${name} is still on duty, and calls will skip them.`),
      ],
      confirm: "Sign out",
      danger: true,
      submit: () => change("DELETE", this.station.path("phones", name)),
    });
  }
}
