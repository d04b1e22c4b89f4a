// Building and updating elements. Strings only ever become text nodes or attribute values.

/** An element. `tag` may carry classes ("p.note"), and an attribute "onclick" is a listener. */
export function h(tag, attributes = {}, ...children) {
  const [name, ...classes] = tag.split(".");
  const element = document.createElement(name);
  if (classes.length) element.className = classes.join(" ");
  for (const [key, value] of Object.entries(attributes)) {
    if (key.startsWith("on")) element.addEventListener(key.slice(2), value);
    else setAttribute(element, key, value);
  }
  element.append(...children.flat().filter((child) => child || child === 0));
  return element;
}

// These two leave alone what is unchanged, which spares the browser a layout.
export function setText(element, text) {
  const node = element.firstChild;
  if (!node || !text) element.textContent = text;
  else if (node.data !== text) node.data = text;
}

export function setAttribute(element, name, value) {
  if (value === false || value === null || value === undefined) element.removeAttribute(name);
  else {
    const text = value === true ? "" : String(value);
    if (element.getAttribute(name) !== text) element.setAttribute(name, text);
  }
}

export function show(element, shown) {
  setAttribute(element, "hidden", !shown);
}

/** A parent's children, one part for each key. Parts are kept, so focus and a click in progress survive an update. */
export class Keyed {
  parts = new Map();

  constructor(parent, create) {
    this.parent = parent;
    this.create = create;
  }

  update(items) {
    const keys = new Set(items.map((item) => item.key));
    for (const [key, part] of this.parts) {
      if (keys.has(key)) continue;
      part.element.remove();
      this.parts.delete(key);
    }
    let next = this.parent.firstChild;
    for (const [position, item] of items.entries()) {
      if (!this.parts.has(item.key)) this.parts.set(item.key, this.create(item));
      const part = this.parts.get(item.key);
      if (part.element === next) next = next.nextSibling;
      else this.parent.insertBefore(part.element, next);
      part.update?.(item, position);
    }
  }
}

/** A cleared context for drawing in CSS pixels, sharp on any screen. */
export function blankCanvas(canvas, width, height) {
  const [across, down] = [width, height].map((length) => Math.round(length * devicePixelRatio));
  if (canvas.width !== across || canvas.height !== down) Object.assign(canvas, { width: across, height: down });
  const context = canvas.getContext("2d");
  context.setTransform(devicePixelRatio, 0, 0, devicePixelRatio, 0, 0);
  context.clearRect(0, 0, width, height);
  return context;
}

/** A row of buttons of which one is chosen. `choices` are [value, label]. */
export function segmented(label, choices, choose) {
  const buttons = choices.map(([value, text]) => h("button", { onclick: () => choose(value) }, text));
  return {
    element: h("div.segmented", { role: "group", "aria-label": label }, buttons),
    mark: (chosen) => buttons.forEach((each, i) => setAttribute(each, "aria-pressed", `${choices[i][0] === chosen}`)),
  };
}

/** A drop-down list whose values may be of any type. `choices` are [value, label]. */
export function select(choices, chosen) {
  const element = h(
    "select",
    {},
    choices.map(([value, text]) => h("option", { selected: value === chosen }, text)),
  );
  return {
    element,
    get value() {
      return choices[element.selectedIndex][0];
    },
  };
}

/** A table with a row of headings. Each cell of `rows` is a child, or a list of them. */
export function table(headings, rows) {
  const row = (tag, cells) =>
    h(
      "tr",
      {},
      cells.map((cell) => h(tag, {}, cell)),
    );
  return h(
    "table",
    {},
    h("thead", {}, row("th", headings)),
    h(
      "tbody",
      {},
      rows.map((cells) => row("td", cells)),
    ),
  );
}

/** Offer the user a file. */
export function download(name, blob) {
  const href = URL.createObjectURL(blob);
  h("a", { href, download: name }).click();
  setTimeout(() => URL.revokeObjectURL(href), 60_000);
}

/** `entries` maps the class of each swatch to its words. */
export function legend(entries) {
  return h(
    "div.legend",
    {},
    Object.entries(entries).map(([kind, text]) => h(`span.${kind}`, {}, text)),
  );
}
