// Who was called on their phone, who answered, and how fast.

import { between, get, refusal } from "../core/api.js";
import { SECOND } from "../core/clock.js";
import { h, setText, show, table } from "../core/dom.js";
import { count, duration, moment, plural } from "../core/format.js";
import { joined, MARK, titleOf } from "../core/wording.js";

const NEWEST = 200;
const OUTCOMES = { withdrawn: "Ended by itself", paused: "Sound paused" };

const wait = (seconds) => (seconds === null ? "–" : duration(seconds * SECOND));

function summaryOf({ calls, accepted, withdrawn, escalated, unanswered, median_seconds: median, p90_seconds: slow }) {
  return joined(
    plural(calls, "call"),
    `${count(accepted)} accepted${accepted ? `, half within ${wait(median)} and 9 in 10 within ${wait(slow)}` : ""}`,
    withdrawn && `${count(withdrawn)} ended first`,
    escalated && `${count(escalated)} passed on`,
    `${count(unanswered)} unanswered after the last step`,
  );
}

function personRow({ name, called, accepted, declined, skipped, median_seconds: median }) {
  return [name, ...[called, accepted, declined, skipped].map(count), wait(median)];
}

function callRow(call) {
  const mark = (name) => (call.declined.includes(name) ? `${name} (declined)` : name);
  const accepted = call.answered_by === "anonymous" ? "Accepted" : `Accepted by ${call.answered_by}`;
  return [
    moment(Date.parse(call.started_at)),
    call.bed ?? call.patient ?? "Ward",
    [h("span.badge", { "data-priority": call.priority }, MARK[call.priority]), ` ${titleOf(call.alarms[0])}`],
    [...call.called.map(mark), ...call.skipped.map((name) => `${name} (offline)`)].join(", ") || "Nobody",
    call.outcome === "accepted" ? `${accepted} in ${wait(call.seconds)}` : (OUTCOMES[call.outcome] ?? call.outcome),
  ];
}

/** It is hidden on a ward that calls no phones. */
export class Answers {
  #summary = h("span.soft");
  #people = h("div.scroll", { tabindex: 0 });
  #calls = h("div.scroll", { tabindex: 0 });
  #drawn = null;
  element = h(
    "section.card.panel.answers",
    { hidden: true },
    h("div.toolbar", {}, h("h2", {}, "Who was called"), this.#summary),
    h("div.answer-tables", {}, this.#people, this.#calls),
  );

  constructor(station) {
    this.station = station;
  }

  async load(from, to) {
    const ask = (what, query) => get(this.station.path("calls", what), { ...between(from, to), ...query });
    try {
      this.#show(...(await Promise.all([ask("report"), ask("log", { limit: NEWEST })])));
    } catch (error) {
      setText(this.#summary, `Out of date: ${refusal(error).message}`);
    }
  }

  #show({ total, people }, { calls, next }) {
    show(this.element, total.calls);
    setText(this.#summary, joined(summaryOf(total), next && `the newest ${NEWEST} listed`));
    const key = JSON.stringify([people, calls]);
    if (key === this.#drawn) return;
    this.#drawn = key;
    this.#people.replaceChildren(
      table(["Person", "Called", "Accepted", "Declined", "Offline", "Median"], people.map(personRow)),
    );
    this.#calls.replaceChildren(table(["Began", "Bed", "Alarm", "Called", "Outcome"], calls.map(callRow)));
  }
}
