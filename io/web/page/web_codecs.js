// Draws each picture as it arrives, or with the sound on, when its sound is heard.

import { seconds } from "./figures.js";
import { fromBase64, sampleAspect, samples } from "./mp4.js";
import { newScreen, resize } from "./screen.js";
import { Speaker } from "./speaker.js";

// A decoder with so many pictures before it, which have waited for so many seconds, starts afresh. A count alone will
// not do, since a stream that is only passed on starts with all its pictures since the last keyframe.
const [MOST_QUEUED, LONGEST_WAIT] = [30, 5];
const STALE = 1; // Seconds. A picture that much older than the newest is decoded, but not drawn.

export class WebCodecsPlayer {
  static hasFailed = false;

  notes = new Map(); // By timestamp.
  held = [];
  newest = -Infinity;
  speaker = null;
  hasShown = false;

  constructor(page, tracks) {
    Object.assign(this, { page, tracks, aspect: sampleAspect(tracks[0]) });
    this.screen = newScreen("canvas").getContext("2d", { alpha: false });
    this.decoder = new VideoDecoder({ output: (frame) => this.draw(frame), error: () => this.fail() });
    const { codec, codedWidth, codedHeight } = tracks[0];
    const description = fromBase64(tracks[0].description);
    this.decoder.configure({ codec, codedWidth, codedHeight, description, optimizeForLatency: true });
  }

  write(data, note) {
    for (const sample of samples(data, this.tracks)) {
      if (sample.track !== this.tracks[0]) {
        this.speaker?.decode(sample);
        continue;
      }
      this.notes.set(sample.chunk.timestamp, { ...note, arrived: seconds() });
      this.newest = sample.due;
      // With the sound on, pictures wait for it while they are still coded: a decoder may have few frames to lend.
      const wait = this.speaker?.meet(sample.due) ?? 0;
      this.held.push(new EncodedVideoChunk(sample.chunk));
      if (wait > 0) setTimeout(() => this.decodeOldest(), 1000 * wait);
      else this.decodeOldest();
    }
    const [oldest] = this.notes.values();
    if (this.decoder.decodeQueueSize > MOST_QUEUED && seconds() - oldest.arrived > LONGEST_WAIT) this.page.onFailure();
  }

  decodeOldest() {
    if (this.decoder.state !== "configured") return;
    try {
      this.decoder.decode(this.held.shift());
    } catch {
      this.fail();
    }
  }

  draw(frame) {
    const { timestamp, visibleRect: { width, height } } = frame;
    const note = this.notes.get(timestamp);
    for (const key of this.notes.keys()) if (key <= timestamp) this.notes.delete(key);
    const isStale = this.hasShown && this.decoder.decodeQueueSize > 1 && this.newest - timestamp / 1e6 > STALE;
    if (!note || isStale) return frame.close();
    resize(this.screen.canvas, Math.round(width * this.aspect), height);
    this.screen.drawImage(frame, 0, 0, this.screen.canvas.width, height);
    frame.close();
    this.hasShown = true;
    this.page.onPicture(note, { width, height, aspect: this.aspect });
  }

  fail() {
    WebCodecsPlayer.hasFailed ||= !this.hasShown;
    this.page.onFailure();
  }

  setSound(on) {
    this.speaker?.close();
    this.speaker = on && this.tracks[1] ? new Speaker(this.tracks[1], this.page.onFailure) : null;
  }

  async end() {
    while (this.held.length && this.decoder.state === "configured") await new Promise((done) => setTimeout(done, 20));
    await this.decoder.flush().catch(() => {});
  }

  close() {
    this.setSound(false);
    if (this.decoder.state !== "closed") this.decoder.close();
  }
}
