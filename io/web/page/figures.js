// Rate, bitrate and delay over the last second, and whether the pictures have stopped.

import { element } from "./screen.js";

const STALL_AFTER = 2; // Seconds without a picture, unless the source has been as slow as that.

export const seconds = () => performance.now() / 1000;

export class Figures {
  clocks = [];
  arrivals = [];

  constructor() {
    this.restart();
  }

  restart() {
    Object.assign(this, { since: seconds(), frames: 0, bytes: 0, delays: [] });
  }

  // The server's clock was read about halfway through the round trip. The quickest recent trip is the surest.
  noteClock(clock, asked) {
    const now = seconds();
    this.clocks = [...this.clocks.slice(-9), { trip: now - asked, offset: clock - (now + asked) / 2 }];
  }

  noteArrival() {
    this.arrivals = [...this.arrivals.slice(-2), seconds()];
  }

  // `captured` is on the server's clock, and `shown` on ours.
  notePicture(captured, shown, count) {
    this.frames += count;
    this.delays.push(shown - captured);
  }

  // Seconds since the last picture, or 0 if that is no longer than usual.
  get stall() {
    const [first, second, last] = [0, 1, 2].map((index) => this.arrivals[index] ?? this.arrivals.at(-1));
    const waited = seconds() - last;
    return waited > Math.max(STALL_AFTER, 2 * Math.min(second - first, last - second)) ? waited : 0;
  }

  // A slow source's figures are taken over the time from one picture to the next.
  show() {
    if (this.stall) return Figures.clear(), this.restart();
    if (!this.frames) return;
    const span = seconds() - this.since;
    const rate = this.frames / span;
    element("rate").value = rate.toFixed(rate < 3 ? 1 : 0);
    element("bitrate").value = ((8 * this.bytes) / span / 1e6).toFixed(2);
    if (this.clocks.length) {
      const { offset } = this.clocks.reduce((best, clock) => (clock.trip < best.trip ? clock : best));
      const median = this.delays.sort((a, b) => a - b)[this.delays.length >> 1];
      element("delay").value = Math.max(1000 * (median + offset), 0).toFixed(0);
    }
    this.restart();
  }

  static clear() {
    for (const id of ["rate", "bitrate", "delay"]) element(id).value = "–";
  }
}
