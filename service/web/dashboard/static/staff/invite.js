// The code by which a phone joins, to scan or to type.

import { request } from "../core/api.js";
import { samePerson } from "../core/calls.js";
import { now } from "../core/clock.js";
import { h, setText, show } from "../core/dom.js";
import { countdown } from "../core/format.js";
import { href } from "../core/routes.js";
import { Incomplete, openDialog } from "../shell/dialog.js";
import { attempt, tell } from "../shell/toasts.js";
import { nameField } from "./beds.js";

// The white border that scanners need, in modules.
const QUIET_ZONE = 4;
const LOOPBACK = /^(localhost|127\.[\d.]+|\[::1\])$/;
const UNREACHABLE =
  "This page's address is this machine's own, which a phone cannot reach. Open the station by its network address.";

/** With no `name`, it asks for one first. */
export function invite(station, name) {
  if (name) return attempt("make a code", () => showCode(station, name));
  const person = nameField("Whose phone", station.calls);
  return openDialog({
    title: "Join a phone",
    body: person.element,
    confirm: "Show code",
    submit() {
      if (!person.value) throw new Incomplete("give a name");
      return showCode(station, person.value);
    },
  });
}

/** A QR code from its rows of "0" and "1", a pixel to a module. */
function picture(rows) {
  const size = rows.length + 2 * QUIET_ZONE;
  const canvas = h("canvas", { width: size, height: size, role: "img", "aria-label": "The code, to scan" });
  const context = canvas.getContext("2d");
  context.fillStyle = "#fff";
  context.fillRect(0, 0, size, size);
  context.fillStyle = "#000";
  rows.forEach((row, y) => {
    [...row].forEach((module, x) => module === "1" && context.fillRect(x + QUIET_ZONE, y + QUIET_ZONE, 1, 1));
  });
  return canvas;
}

/** Where no phone can reach the page, a window can play its part. */
function standIn({ ward }, person) {
  const onclick = () => open(href({ ward, person }), "_blank", "popup,width=390,height=760");
  return h(
    "div.invitation",
    {},
    h("p.note", {}, UNREACHABLE),
    h("button", { type: "button", onclick }, "Try it in a window"),
  );
}

async function showCode(station, name) {
  const page = new URL(".", document.baseURI).href;
  const { body } = await request("POST", station.path("phones", "codes"), { body: { page, name } });
  const lastJoined = () => station.calls.phones.find((phone) => samePerson(name, phone.name))?.joined_at ?? "";
  const joinedBefore = lastJoined();
  const life = h("p.life");
  const code = h(
    "div.invitation",
    {},
    picture(body.qr),
    h("strong.code", {}, body.code),
    h("p", {}, `Scan it with the phone's camera, or type it at ${page}#join`),
  );

  function follow() {
    const left = Date.parse(body.expires_at) - now();
    show(code, left > 0);
    setText(life, left > 0 ? `It works once, for another ${countdown(left)}.` : "This code is out of date.");
    if (lastJoined() <= joinedBefore) return;
    dialog.close();
    tell(`${name}'s phone has joined.`);
  }

  const timer = setInterval(follow, 250);
  const dialog = openDialog({
    title: `Join ${name}'s phone`,
    body: [code, life, LOOPBACK.test(location.hostname) && standIn(station, name)],
    closed: () => clearInterval(timer),
  });
  follow();
}
