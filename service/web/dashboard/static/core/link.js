// A stream from the service that is opened again for ever, and knows when it cannot be trusted.

import { SECOND, setTime, Stopwatch } from "./clock.js";

// Three heartbeats.
export const SILENCE = 6 * SECOND;
const RETRY = SECOND;

export class Link {
  #socket = null;
  #attempt = null;
  #heard = new Stopwatch();
  #vouched = new Stopwatch();
  #lost = false;
  /** Whether the full state has come, on the socket that is open now. */
  synchronised = false;

  /** `opening` is the type of the message that has the full state. */
  constructor(path, opening, receive, dropped) {
    Object.assign(this, { path, opening, receive, dropped });
    this.tick();
  }

  /** How long it is since the service last vouched for this stream. */
  get silence() {
    return this.#vouched.elapsed;
  }

  get lost() {
    return this.#lost || this.silence >= SILENCE;
  }

  tick() {
    this.#lost = this.lost;
    // Neither a cut cable nor a frozen replica closes a socket, so one without heartbeats is given up.
    if (this.#socket && this.#heard.elapsed >= SILENCE) this.#drop();
    if (!this.#socket && !(this.#attempt?.elapsed < RETRY)) this.#open();
  }

  send(message) {
    if (this.synchronised) this.#socket.send(JSON.stringify(message));
  }

  close() {
    if (!this.#socket) return;
    this.#socket.onmessage = this.#socket.onclose = null;
    this.#socket.close();
    this.#socket = null;
    this.synchronised = false;
  }

  #open() {
    const url = new URL(this.path, document.baseURI);
    url.protocol = url.protocol.replace("http", "ws");
    this.#attempt = this.#heard = new Stopwatch();
    this.#socket = new WebSocket(url);
    this.#socket.onmessage = (event) => this.#take(JSON.parse(event.data));
    this.#socket.onclose = () => this.#drop();
  }

  #drop() {
    this.close();
    this.dropped();
  }

  #take(message) {
    if (message.type === this.opening && !this.synchronised) {
      this.synchronised = true;
      this.#heard = new Stopwatch();
    }
    // Only a heartbeat vouches: a service whose engine has stalled still sends snapshots.
    if (message.type === "heartbeat" && this.synchronised) {
      setTime(Date.parse(message.time));
      this.#vouched = this.#heard = new Stopwatch();
      this.#lost = false;
    }
    this.receive(message);
  }
}
