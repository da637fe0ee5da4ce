// Plays through a video element, and keeps it near the newest picture.
//
// An element that runs dry stops its clock, so after a gap it would sit through the same gap again. Where neither sound
// nor B pictures need the true times, the pictures are therefore laid end to end, and each is shown as it comes.

import { sampleAspect, samples } from "./mp4.js";
import { newScreen } from "./screen.js";

export const Source = window.MediaSource ?? window.ManagedMediaSource; // An iPhone has only the second.
export const mediaType = (tracks) => `video/mp4; codecs="${tracks.map((track) => track.codec).join(", ")}"`;

const MOST_QUEUED = 64 << 20; // Bytes.
const LONGEST_PICTURE = 0.04; // Seconds, when they are laid end to end.
const CATCH_UP_AFTER = 0.15; // Seconds in the element's buffer, beside two pictures, from which it plays faster.
const JUMP_AFTER = 1;

export class MediaSourcePlayer {
  static hasMetReordering = false;

  queue = [];
  queued = 0;
  notes = []; // Each has its `position` on the element's timeline.
  buffer = null;
  newest = -Infinity;
  ticks = 0;
  presented = 0;
  hasEnded = false;

  constructor(page, tracks) {
    Object.assign(this, { page, tracks, source: new Source(), video: newScreen("video") });
    this.keepsTimes = tracks.length > 1 || tracks[0].delay > 0 || MediaSourcePlayer.hasMetReordering;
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
        this.append();
      };
      this.append();
    };
    const onFrame = (_, { mediaTime, presentedFrames, expectedDisplayTime }) => {
      if (!this.buffer) return;
      this.onPicture(mediaTime, expectedDisplayTime / 1000, presentedFrames - this.presented);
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
    const aspect = sampleAspect(this.tracks[0]);
    const { videoWidth, videoHeight } = this.video; // The element has stretched one of them.
    const [width, height] = aspect > 1 ? [videoWidth / aspect, videoHeight] : [videoWidth, videoHeight * aspect];
    this.page.onPicture(note, { width: Math.round(width), height: Math.round(height), aspect }, shown, count);
  }

  write(data, note) {
    for (const sample of samples(data, this.tracks)) {
      if (sample.track !== this.tracks[0]) continue;
      if (!this.keepsTimes && sample.time < this.newest) {
        MediaSourcePlayer.hasMetReordering = true;
        return this.page.onFailure();
      }
      this.notes.push({ ...note, position: this.keepsTimes ? sample.time : this.layNext(sample) });
      this.newest = Math.max(this.newest, sample.time);
    }
    const played = this.video.currentTime - JUMP_AFTER;
    while (this.notes[1]?.position < played) this.notes.shift();
    this.queue.push(data);
    if ((this.queued += data.byteLength) > MOST_QUEUED) return this.page.onFailure();
    this.append();
  }

  layNext({ time, track: { timescale }, move }) {
    const start = this.ticks;
    this.ticks += Math.ceil(timescale * Math.max(Math.min(time - this.newest, this.frameTime), 0.002));
    move(start, this.ticks - start);
    return start / timescale;
  }

  // All that has come goes in at once. The browser makes room by itself, by dropping what has been played.
  append() {
    if (!this.buffer || this.buffer.updating || this.source.readyState !== "open") return;
    if (!this.queue.length) return this.hasEnded && this.source.endOfStream();
    const joined = new Uint8Array(this.queued);
    this.queue.splice(0).reduce((at, data) => (joined.set(new Uint8Array(data), at), at + data.byteLength), 0);
    this.queued = 0;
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
    const newestEnd = this.keepsTimes ? this.newest + frameTime : Infinity;
    const [start, end] = [video.buffered.start(last), Math.min(video.buffered.end(last), newestEnd)];
    const spare = end - video.currentTime - 2 * frameTime;
    if (video.currentTime < start || spare > JUMP_AFTER) video.currentTime = Math.max(start, end - frameTime);
    else if (spare > CATCH_UP_AFTER) video.playbackRate = video.muted ? 1.25 : 1.1;
    else if (spare < CATCH_UP_AFTER / 3) video.playbackRate = 1;
    if (video.paused) video.play().catch(() => (video.muted = true)); // Sound may need another click.
  }

  setSound(on) {
    this.video.muted = !on;
  }

  end() {
    this.hasEnded = true;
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
