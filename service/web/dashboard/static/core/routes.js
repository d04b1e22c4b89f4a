// Addresses within the page. They are fragments, so no patient's identifier reaches a proxy's log by them.

export function href(place) {
  return `#${new URLSearchParams(place)}`;
}

/** { ward, patient, view, at }, each of which may be missing. */
export function place() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}
