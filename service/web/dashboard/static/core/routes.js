// Addresses within the page. They are fragments, so no patient's identifier or join code reaches a proxy's log by them.

/** A screen that was opened as someone's phone stays theirs. */
export function href(to) {
  const { person } = place();
  return `#${new URLSearchParams({ ...to, ...(person && { person }) })}`;
}

/** { ward, patient, view, at, person, join }, each of which may be missing. */
export function place() {
  return Object.fromEntries(new URLSearchParams(location.hash.slice(1)));
}
