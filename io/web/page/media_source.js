// Plays through a video element, and keeps it near the newest picture.
//
// An element that runs dry stops its clock, so after a gap it would sit through the same gap again. Where neither sound
// nor B pictures need the true times, the pictures are therefore laid end to end, and each is shown as it comes.

import { sampleAspect, samples } from "./mp4.js";
import { newScreen } from "./screen.js";

export const Source = window.MediaSource ?? window.ManagedMediaSource; // An iPhone has only the second.
export const mediaType = (tracks) => `video/mp4; codecs="${tracks.map((track) => track.codec).join(", ")}"`;

const MOST_WAITING = 64 << 20; // Bytes.
const LONGEST_PICTURE = 0.04; // Seconds, when they are laid end to end.
const LEAST_AHEAD = 0.06; // Chromium looks some refreshes ahead, and does not go on for a picture that ends sooner.
const LONGEST_BRIDGED = 0.5; // Seconds. At their true times, pictures are buffered for the recent gaps up to this length.
const CATCH_UP_AFTER = 0.15; // Seconds in the element's buffer, beyond those that it needs, from which it plays faster.
const JUMP_AFTER = 1;
const PICTURES_AFTER_JUMP = 10; // With B pictures, Firefox's decoder fails if it runs out during a jump.
const STUCK_MS = 250;

export class MediaSourcePlayer {
  static hasMetReordering = false;

  held = [];
  queue = [];
  waiting = 0; // Bytes in both.
  notes = []; // Each has its `position` on the element's timeline.
  shown = null;
  buffer = null;
  newest = -Infinity;
  released = -Infinity; // No picture up to this time is held back.
  gaps = []; // The latest steps of that.
  ticks = 0;
  presented = 0;
  hasEnded = false;

  constructor(page, tracks) {
    Object.assign(this, { page, tracks, source: new Source(), video: newScreen("video") });
    this.reorders = tracks[0].delay > 0 || MediaSourcePlayer.hasMetReordering;
    this.keepsTimes = this.reorders || tracks.length > 1;
    this.frameTime = Math.min(tracks[0].frameTime, LONGEST_PICTURE);
    const { source, video } = this;
    Object.assign(video, { muted: true, playsInline: true, disableRemotePlayback: true, onerror: page.onFailure });
    video.src = URL.createObjectURL(source);
    source.onsourceopen = () => {
      URL.revokeObjectURL(video.src);
      source.onsourceopen = null;
      this.buffer = source.addSourceBuffer(mediaType(tracks));
      this.buffer.onupdateend = () => {
        this.stayLive();
        clearTimeout(this.watch);
        if (!this.keepsTimes) this.watch = setTimeout(() => this.showTheLast(), STUCK_MS);
        this.append();
      };
      this.append();
    };
    const onFrame = (_, { mediaTime, presentedFrames, expectedDisplayTime }) => {
      if (!this.buffer) return;
      this.onPicture(mediaTime, Math.max(expectedDisplayTime, performance.now()) / 1000, presentedFrames - this.presented);
      this.presented = presentedFrames;
      video.requestVideoFrameCallback(onFrame);
    };
    if (video.requestVideoFrameCallback) video.requestVideoFrameCallback(onFrame);
    else video.ontimeupdate = () => this.onPicture(video.currentTime);
  }

  onPicture(position, shown, count) {
    if (!this.notes.length) return;
    const distance = (note) => Math.abs(note.position - position);
    const note = this.notes.reduce((best, other) => (distance(other) < distance(best) ? other : best));
    this.shown = note;
    const aspect = sampleAspect(this.tracks[0]);
    const { videoWidth, videoHeight } = this.video; // The element has stretched one of them.
    const [width, height] = aspect > 1 ? [videoWidth / aspect, videoHeight] : [videoWidth, videoHeight * aspect];
    this.page.onPicture(note, { width: Math.round(width), height: Math.round(height), aspect }, shown, count);
  }

  // Firefox does not wait for a B picture that is missing, so a picture is held back until those before it have come.
  write(data, note) {
    for (const sample of samples(data, this.tracks)) {
      if (sample.track !== this.tracks[0]) continue;
      if (sample.time >= this.newest) this.release();
      else if (!this.reorders) {
        MediaSourcePlayer.hasMetReordering = true;
        return this.page.onFailure();
      }
      this.notes.push({ ...note, position: this.keepsTimes ? sample.time : this.layNext(sample) });
      this.newest = Math.max(this.newest, sample.time);
    }
    const played = this.video.currentTime - JUMP_AFTER;
    while (this.notes[1]?.position < played) this.notes.shift();
    this.held.push(data);
    if (!this.reorders) this.release();
    if ((this.waiting += data.byteLength) > MOST_WAITING) return this.page.onFailure();
    this.append();
  }

  release() {
    if (!this.held.length) return;
    this.queue.push(...this.held.splice(0));
    this.gaps = [...this.gaps.slice(-30), this.newest - this.released].filter((gap) => gap < LONGEST_BRIDGED);
    this.released = this.newest;
  }

  layNext({ time, track: { timescale }, move }) {
    const start = this.ticks;
    const end = start / timescale + Math.min(time - this.newest, this.frameTime);
    this.ticks = Math.max(Math.round(timescale * Math.max(end, this.video.currentTime + LEAST_AHEAD)), start + 1);
    move(start, this.ticks - start);
    return start / timescale;
  }

  // All that has come goes in at once. The browser makes room by itself, by dropping what has been played.
  append() {
    if (!this.buffer || this.buffer.updating || this.source.readyState !== "open") return;
    if (!this.queue.length) return this.hasEnded && this.source.endOfStream();
    const joined = new Uint8Array(this.queue.reduce((size, data) => size + data.byteLength, 0));
    this.queue.splice(0).reduce((at, data) => (joined.set(new Uint8Array(data), at), at + data.byteLength), 0);
    this.waiting -= joined.length;
    try {
      this.buffer.appendBuffer(joined);
    } catch {
      this.page.onFailure();
    }
  }

  stayLive() {
    const { video, frameTime } = this;
    const last = video.buffered.length - 1;
    if (last < 0 || video.seeking) return;
    // The muxer makes a picture that comes after a gap last as long as the gap.
    const trueEnd = this.keepsTimes ? this.released + frameTime : Infinity;
    const [start, end] = [video.buffered.start(last), Math.min(video.buffered.end(last), trueEnd)];
    const spare = end - video.currentTime - frameTime - Math.max(frameTime, ...(this.keepsTimes ? this.gaps : []));
    const isAtAHole = video.currentTime < start && video.readyState < video.HAVE_FUTURE_DATA;
    if (spare > JUMP_AFTER) this.jump(start, end - frameTime);
    else if (isAtAHole) this.jump(start, start);
    else if (spare > CATCH_UP_AFTER) video.playbackRate = this.keepsTimes ? 1.1 : 1.25;
    else if (spare < CATCH_UP_AFTER / 3) video.playbackRate = 1;
    if (video.paused) video.play().catch(() => (video.muted = true)); // Sound may need another click.
  }

  // As near to `last` as may be, but not before `first`.
  jump(first, last) {
    const positions = this.notes.map((note) => note.position).sort((a, b) => a - b);
    const limit = this.reorders && !this.hasEnded ? (positions.at(-PICTURES_AFTER_JUMP) ?? -1) : Infinity;
    const target = Math.max(first, Math.min(last, limit));
    if (limit >= first - this.frameTime && target > this.video.currentTime) this.video.currentTime = target;
  }

  // Now and then an element that has run dry waits for a second picture before it goes on.
  showTheLast() {
    const { video } = this;
    const last = this.notes.at(-1);
    if (!this.buffer || !last || last === this.shown || document.hidden) return;
    if (!video.seeking && video.readyState < video.HAVE_FUTURE_DATA) video.currentTime = last.position + 0.001;
    else this.watch = setTimeout(() => this.showTheLast(), STUCK_MS);
  }

  setSound(on) {
    this.video.muted = !on;
  }

  end() {
    this.hasEnded = true;
    this.release();
    this.stayLive();
    this.append();
    return new Promise((done) => (this.video.onended = done));
  }

  close() {
    if (this.buffer) this.buffer.onupdateend = null;
    this.buffer = this.video.onerror = this.video.ontimeupdate = null;
    this.video.removeAttribute("src");
    this.video.load();
  }
}
