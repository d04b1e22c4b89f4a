// Choosing whether this screen sounds low priority.

import { h } from "../core/dom.js";
import { prefer, preferences } from "../core/preferences.js";
import { openDialog } from "./dialog.js";

export function chooseSounds(changed) {
  const low = h("input", { type: "checkbox", checked: preferences.soundLow });
  openDialog({
    title: "Sound on this screen",
    body: [
      h("p", {}, "High and medium priority always sound. Low priority is shown, and is silent unless you choose."),
      h("label.choice", {}, low, "Sound low priority too"),
    ],
    confirm: "Save",
    submit() {
      prefer({ soundLow: low.checked });
      changed();
    },
  });
}
