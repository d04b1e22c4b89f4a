// The ward: a tile for each bed, as large as lets them all fit.

import { h, Keyed, setText, show } from "../core/dom.js";
import { Tile } from "./tile.js";

const GAP = 6;
const ASPECT = 1.35;
// Below the least size the grid scrolls instead.
const LEAST = { width: 180, height: 104 };
const MOST = { width: 640, height: 460 };
// On a phone the tiles are a list, with a bed's four numbers side by side.
const LIST = { below: 520, height: 120 };
const STEPS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

function layout(count, width, height) {
  if (width < LIST.below) return { columns: 1, width, height: LIST.height, list: true };
  const share = (length, parts) => Math.floor((length - GAP * (parts - 1)) / parts);
  const options = Array.from({ length: Math.max(Math.floor((width + GAP) / (LEAST.width + GAP)), 1) }, (_, i) => ({
    columns: i + 1,
    width: Math.min(share(width, i + 1), MOST.width),
    height: Math.min(share(height, Math.ceil(count / (i + 1))), MOST.height),
  }));
  const scale = (option) => Math.min(option.width, option.height * ASPECT);
  const best = options.reduce((a, b) => (scale(b) > scale(a) ? b : a));
  return { ...best, height: Math.max(Math.min(best.height, best.width), LEAST.height) };
}

export class WardView {
  #grid = h("div.grid", { onkeydown: (event) => this.#move(event) });
  #empty = h("p.empty");
  #room = null;
  #columns = 1;
  element = h("div.ward", {}, h("h1.unseen", {}, "Ward"), this.#grid, this.#empty);

  constructor(app) {
    this.station = app.station;
    this.tiles = new Keyed(this.#grid, ({ bed }) => new Tile(this.station, bed.key));
    this.observer = new ResizeObserver(([entry]) => {
      this.#room = entry.contentRect;
      app.changed();
    });
    this.observer.observe(this.element);
  }

  close() {
    this.observer.disconnect();
  }

  draw() {
    if (!this.#room) return;
    const { ordered, signalLink } = this.station;
    const { columns, width, height, list = false } = layout(ordered.length, this.#room.width, this.#room.height);
    this.#columns = columns;
    this.#grid.classList.toggle("list", list);
    this.#grid.style.gridTemplateColumns = `repeat(${columns}, minmax(0, ${MOST.width}px))`;
    this.#grid.style.gridAutoRows = `${height}px`;
    this.tiles.update(ordered.map((bed) => ({ key: bed.stay, bed, size: `${width} ${height}` })));
    show(this.#empty, !ordered.length);
    setText(this.#empty, signalLink.synchronised ? "No patients are being monitored in this ward." : "Connecting…");
  }

  #move(event) {
    if (!Object.hasOwn(STEPS, event.key) || event.altKey) return;
    const [across, down] = STEPS[event.key];
    const tiles = [...this.#grid.children];
    tiles[tiles.indexOf(event.target) + across + down * this.#columns]?.focus();
    event.preventDefault();
  }
}
