// The last step of a sign-in in a popup: it tells the station's page, and closes.

import { SIGN_IN_CHANNEL } from "./session.js";

new BroadcastChannel(SIGN_IN_CHANNEL).postMessage(null);
window.close();
