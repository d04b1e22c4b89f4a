// What is chosen for this screen alone. The browser keeps it, where it is allowed to keep anything.

const KEY = "quietward";

export const preferences = { soundLow: false, names: [], ...stored() };

function stored() {
  try {
    return JSON.parse(localStorage.getItem(KEY));
  } catch {
    return null;
  }
}

export function prefer(changes) {
  Object.assign(preferences, changes);
  try {
    localStorage.setItem(KEY, JSON.stringify(preferences));
  } catch {
    // The choice still holds until the page is reloaded.
  }
}
