// Puts the page together, and keeps its sound and its picture up to date.

import { h } from "./core/dom.js";
import { IdentityControls } from "./identity/controls.js";
import { AlarmBar } from "./shell/alarm-bar.js";
import { App } from "./shell/app.js";
import { Header } from "./shell/header.js";
import { Notices } from "./shell/notices.js";
import { guardSecondTaps } from "./shell/second-taps.js";
import { Sound } from "./shell/sound.js";
import { StaffNotices } from "./shell/staff-notices.js";
import { toasts } from "./shell/toasts.js";
import { WakeLock } from "./shell/wake-lock.js";
import { keepAwake, onTick } from "./shell/wakefulness.js";

const app = new App(refresh, () => sound.running);
const sound = new Sound(refresh);
const wakeLock = new WakeLock(refresh);
const identity = new IdentityControls(app);
const header = new Header(app, sound, identity.buttons);
const [notices, bar] = [new Notices(app, sound, wakeLock), new AlarmBar(app)];
const staffNotices = new StaffNotices(app);
const footer = h("footer", {}, "Quietward is a secondary alarm display and not a certified medical device.");
let [frame, beat] = [0, 0];

// Sound does not wait for a frame, as a hidden tab is given none.
function refresh() {
  sound.follow(app.sounds());
  document.title = app.title();
  frame ||= requestAnimationFrame(draw);
}

function draw() {
  frame = 0;
  document.body.classList.toggle("faulty", app.fault() !== null);
  // Notices first: should another part fail to draw, they are what says so.
  for (const part of [notices, bar, staffNotices, header, identity, app.view]) part?.draw();
}

addEventListener("error", () => app.crash());
addEventListener("unhandledrejection", () => app.crash());
addEventListener("resize", refresh);

document.body.replaceChildren(
  header.element,
  notices.element,
  bar.element,
  staffNotices.element,
  identity.element,
  app.element,
  notices.mayLock,
  footer,
  toasts,
  guardSecondTaps(),
);
onTick(() => {
  // Alarms flash by this, all together. A CSS animation would have the browser work at every frame.
  document.body.dataset.beat = beat++ % 6;
  refresh();
  app.tick();
});
keepAwake();
app.tick();
document.documentElement.dataset.started = "";
