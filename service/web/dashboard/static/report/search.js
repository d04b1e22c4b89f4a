// Searching the alarm log. "Bed 1" finds that bed's alarms, and not those of Bed 12 or those with a 1 in their details.

/**
 * @typedef {object} Entry
 * @property {string[]} beds What the alarm's bed was called then, and is called now.
 * @property {string} patient
 * @property {string} text The rest of what may be searched.
 */

/**
 * The words of a text, so that "spo2" is "SpO₂" and "bed 1" is "Bed 01".
 * @param {string} text
 */
function wordsOf(text) {
  const plain = text.normalize("NFKC").toLowerCase();
  return (plain.match(/[\p{L}\p{N}]+/gu) ?? []).map((word) => word.replace(/^0+(?=\d)/, ""));
}

/**
 * A test of whether an entry is among those asked for. A bed's whole name in the query asks for that bed alone.
 * Of the other terms, a number must be in the bed's name or be the patient's id, one with a digit such as "p1" must be
 * a whole word, and any other may be the start of one.
 * @param {string} query
 * @param {string[]} beds The names of all the ward's beds.
 * @returns {(entry: Entry) => boolean}
 */
export function matcher(query, beds) {
  /** @param {string} text */
  const phrase = (text) => ` ${wordsOf(text).join(" ")} `;
  const asked = phrase(query);
  const named = beds.map(phrase).filter((name) => name.trim() && asked.includes(name));
  const bed = named.sort((a, b) => b.length - a.length).at(0);
  const terms = wordsOf(bed ? asked.replace(bed, " ") : asked);

  return (entry) => {
    if (asked === phrase(entry.patient) && !bed) return true;
    if (bed && !entry.beds.some((name) => phrase(name) === bed)) return false;
    const numbers = [...wordsOf(entry.beds.join(" ")), phrase(entry.patient).trim()];
    const words = wordsOf([...entry.beds, entry.patient, entry.text].join(" "));
    return terms.every((term) => {
      if (/^\d+$/.test(term)) return numbers.includes(term);
      return /\d/.test(term) ? words.includes(term) : words.some((word) => word.startsWith(term));
    });
  };
}
