// What a view keeps across a reload, Back and Forward, such as a zoom or a search.
// It is kept with the entry of the browser's history, so a bed that is opened anew still starts at the present.

/**
 * @template T
 * @param {string} name
 * @param {T} otherwise
 * @returns {T}
 */
export function recall(name, otherwise) {
  return history.state?.[name] ?? otherwise;
}

/**
 * @param {string} name
 * @param {unknown} value
 */
export function remember(name, value) {
  try {
    history.replaceState({ ...history.state, [name]: value }, "");
  } catch {
    // Safari refuses more than about three of these a second. A forgotten zoom is no fault of the display.
  }
}
