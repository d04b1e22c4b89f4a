// Why a screen cannot be trusted, in the words of its banner.

import { duration } from "../core/format.js";

const BLIND = "Alarms are not reaching this screen. Watch the bedside monitors.";
const CUT_OFF = "Alarms are not reaching this phone. Your calls go to the next person.";

export const FAULTS = {
  signedOut: { title: "Signed out", text: BLIND },
  expired: { title: "Signed out", text: `This station's token has expired, so call IT for a new one. ${BLIND}` },
  crashed: { title: "Display fault", text: "What is shown may be wrong. Reload the page.", reload: true },
  barred: { title: "No access", text: `This screen may not see this ward. ${BLIND}` },
  numbers: { title: "No live numbers", text: "Alarms still arrive. Trying again." },
};

export function offline(silence, onPhone) {
  const retrying = `Trying again, ${duration(silence)} so far.`;
  return onPhone
    ? { title: "Cut off", text: `${CUT_OFF} ${retrying}` }
    : { title: "No connection", text: `${BLIND} ${retrying}` };
}
