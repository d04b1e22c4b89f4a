// What rang at a bed, and what only the conventional monitor would have rung, each with its reason.

import { figure } from "../core/catalogue.js";
import { MINUTE, now, SECOND } from "../core/clock.js";
import { h, Keyed, setAttribute, setText, show } from "../core/dom.js";
import { count, duration, moment, sentence } from "../core/format.js";
import { acknowledgement, causeOf, endingOf, isLimit, MARK, titleOf } from "../core/wording.js";

const MOST = 150;
// The monitor's own validation time, in which the readings were already beyond its limit.
const LEAD = 10 * SECOND;

function whyRaised(alarm) {
  const wait = alarm.start - Date.parse(alarm.onset_at);
  const timing = isLimit(alarm) && `rang ${duration(wait)} after onset`;
  const origin = alarm.source === "device" && "the device's own alarm";
  const again = alarm.soundings > 1 && `sounded ${alarm.soundings} times`;
  const seen = alarm.acknowledged_by && acknowledgement(alarm);
  return [timing, causeOf(alarm), origin, again, seen, endingOf(alarm)]
    .filter(Boolean)
    .map((text) => `${sentence(text)}.`)
    .join(" ");
}

function whySpared({ variable: name, condition, start, end }, { traces, grain }) {
  // In a thinned history an extreme nearby could pass for this one's.
  if (grain > LEAD / 2) return "";
  const { time = [], raw, filtered } = traces.get(name) ?? {};
  const during = (value, i) => value !== null && time[i] >= start - LEAD - grain && time[i] <= end + grain;
  const worst = (values) => {
    const found = values?.filter(during) ?? [];
    return found.length ? figure(name, Math[condition === "low" ? "min" : "max"](...found)) : null;
  };
  const [reading, level] = [worst(raw), worst(filtered)];
  if (reading === null) return "";
  const bound = level === null ? "" : `, filtered no ${condition === "low" ? "lower" : "higher"} than ${level}`;
  return `Raw reached ${reading}${bound}.`;
}

export class Episodes {
  #summary = h("p.soft");
  #list = new Keyed(h("ol"), () => this.#entry());
  #note = h("p.empty");
  #drawn = null;
  element = h("section.episodes.card", {}, h("div.episodes-head", {}, h("h2", {}, "In this span"), this.#summary));

  constructor(span, record) {
    Object.assign(this, { span, record });
    this.element.append(h("div.episodes-list", {}, this.#list.parent, this.#note));
  }

  draw(bed) {
    const key = `${this.record.version} ${bed?.version} ${Math.floor(now() / SECOND)}`;
    if (key === this.#drawn) return;
    this.#drawn = key;
    const { ours, monitor } = this.record.episodes();
    const spared = monitor.filter((alarm) => alarm.spared);
    const all = [...ours, ...spared].sort((a, b) => b.start - a.start);
    const keyOf = (alarm) => alarm.id ?? `${alarm.variable} ${alarm.condition} ${alarm.start}`;
    this.#list.update(all.slice(0, MOST).map((alarm) => ({ key: keyOf(alarm), alarm })));
    setText(this.#summary, `${count(ours.length)} raised · ${count(spared.length)} spared`);
    show(this.#note, !all.length || all.length > MOST);
    setText(this.#note, all.length ? `Zoom in for the ${count(all.length - MOST)} earlier ones.` : this.#nothing());
  }

  #nothing() {
    if (this.record.problems.logs) return "The log could not be read.";
    return this.record.loading.logs ? "Loading…" : "Nothing rang, and nothing was spared.";
  }

  #entry() {
    const [badge, title, when, why] = [h("span.badge"), h("strong"), h("span.soft"), h("span.why")];
    let shown = null;
    const onclick = () => {
      const length = Math.min(shown.end, now()) - shown.start;
      const margin = Math.max(length / 2, MINUTE);
      this.span.set(length + 2 * margin, shown.start + length + margin);
    };
    const element = h("li", {}, h("button", { onclick, title: "Show in the charts" }, badge, title, when, why));
    const update = ({ alarm }) => {
      const length = alarm.end === Infinity ? "ongoing" : duration(alarm.end - alarm.start);
      setText(why, alarm.spared ? whySpared(alarm, this.record) : whyRaised(alarm));
      shown = alarm;
      setAttribute(badge, "data-priority", alarm.priority);
      setText(badge, alarm.spared ? (alarm.end === Infinity ? "Checking" : "Spared") : `${MARK[alarm.priority]} Rang`);
      setText(title, titleOf(alarm));
      setText(when, `${moment(alarm.start)} · ${length}`);
    };
    return { element, update };
  }
}
