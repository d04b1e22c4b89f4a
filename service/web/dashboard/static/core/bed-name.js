// A bed's name where there may be too little room for it. The words are cut short, and the number never is.

import { h, setText } from "./dom.js";

/**
 * A name as what comes before its last number, that number, and the rest. With none, a short last word stands for it.
 * "Isolation 12B by the window" gives "Isolation ", "12B" and " by the window".
 * @param {string} name
 */
export function partsOf(name) {
  const numbered = /^(.*?)(\S{0,5}\d[a-z]?)(\D*)$/is.exec(name);
  return (numbered ?? /^(.*\s)(\S{1,4})()$/s.exec(name))?.slice(1) ?? [name, "", ""];
}

export class BedName {
  #parts = [h("span"), h("span.bed-number"), h("span")];

  /** @param {string} tag As for `h`. */
  constructor(tag) {
    this.element = h(`${tag}.bed-name`, {}, this.#parts);
  }

  /** @param {string} name */
  update(name) {
    for (const [i, text] of partsOf(name).entries()) setText(this.#parts[i], text);
  }
}
