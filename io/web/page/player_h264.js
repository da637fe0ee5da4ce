// Plays fragmented MP4: through WebCodecs, which draws each picture as it arrives, or else Media Source Extensions.
"use strict";

const Source = window.MediaSource ?? window.ManagedMediaSource; // An iPhone has only the second.
const UNPLAYABLE = !window.VideoDecoder && !Source && "This browser cannot play H.264. Try --codec mpeg1.";
const MOST_QUEUED = 120; // Pictures. A decoder so far behind starts afresh.
const SOUND_MARGIN = 0.06; // Seconds of sound in hand when it starts, or after it has run dry.
const MOST_SOUND = 0.8;
const REVIEW_AFTER = 3; // Seconds. Time that the sound had to spare for all of them is cut out.
const CATCH_UP_AFTER = 0.15; // Seconds in a media element's buffer, beside two pictures, from which it plays faster.
const JUMP_AFTER = 1;

let webCodecsFailed = false;

const fromBase64 = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

// The contents of the boxes with this name between two positions.
function* boxes(view, name, start, end) {
  for (let at = start; at < end; at += view.getUint32(at)) {
    const found = String.fromCharCode(...new Uint8Array(view.buffer, at + 4, 4));
    if (found === name) yield [at + 8, at + view.getUint32(at)];
  }
}

// The samples of one of halfpel's fragments. `time` counts seconds from the first picture.
function* samples(data, tracks) {
  const view = new DataView(data);
  for (const moof of boxes(view, "moof", 0, data.byteLength)) {
    for (const traf of boxes(view, "traf", ...moof)) {
      const [tfhd, tfdt, trun] = ["tfhd", "tfdt", "trun"].map((name) => boxes(view, name, ...traf).next().value[0]);
      const track = tracks[view.getUint32(tfhd + 4) - 1];
      let at = trun;
      const next = () => view.getUint32((at += 4) - 4);
      const [flags, count] = [next(), next()];
      const field = (flag, usual) => (flags & flag ? next() : usual);
      let position = moof[0] - 8 + next();
      let decoded = Number(view.getBigUint64(tfdt + 4)) - track.delay;
      for (let index = 0, firstFlags = field(0x4, null); index < count; index++, firstFlags = null) {
        const [duration, size] = [field(0x100, view.getUint32(tfhd + 8)), next()];
        const isDelta = field(0x400, firstFlags ?? view.getUint32(tfhd + 12)) & 0x10000;
        const time = (decoded + field(0x800, 0)) / track.timescale;
        const bytes = new Uint8Array(data, position, size);
        const chunk = { type: isDelta ? "delta" : "key", timestamp: Math.round(1e6 * time), data: bytes };
        yield { track, time, chunk };
        position += size;
        decoded += duration;
      }
    }
  }
}

// Plays AAC frames back to back. `offset` leads from the stream's time to that of the audio context.
class Speaker {
  constructor(track, onError) {
    this.context = new AudioContext({ sampleRate: track.sampleRate });
    this.offset = null;
    this.pictureOffset = -Infinity;
    Object.assign(this, { times: [], spare: Infinity, reviewed: 0, end: 0 });
    this.decoder = new AudioDecoder({ output: (sound) => this.play(sound), error: onError });
    this.decoder.configure({ ...track, description: fromBase64(track.description) });
  }

  decode({ time, chunk }) {
    if (this.context.state !== "running") return;
    this.times.push(time);
    this.decoder.decode(new EncodedAudioChunk(chunk));
  }

  play(sound) {
    const { context } = this;
    const time = this.times.shift();
    this.keepUp(time);
    const start = Math.round((time + this.offset) * sound.sampleRate) / sound.sampleRate;
    if (start < this.end - 0.001) return sound.close();
    this.end = start + sound.numberOfFrames / sound.sampleRate;
    const buffer = context.createBuffer(sound.numberOfChannels, sound.numberOfFrames, sound.sampleRate);
    for (let planeIndex = 0; planeIndex < sound.numberOfChannels; planeIndex++) {
      sound.copyTo(buffer.getChannelData(planeIndex), { planeIndex, format: "f32-planar" });
    }
    sound.close();
    const source = new AudioBufferSourceNode(context, { buffer });
    source.connect(context.destination);
    source.start(start);
  }

  keepUp(time) {
    const now = this.context.currentTime;
    const least = Math.max(now + SOUND_MARGIN - time, this.pictureOffset);
    const ahead = time + this.offset - now;
    if (this.offset === null || ahead < 0 || ahead > MOST_SOUND) this.offset = least;
    this.spare = Math.min(this.spare, this.offset - least);
    if (now - this.reviewed < REVIEW_AFTER) return;
    if (this.spare > SOUND_MARGIN) this.offset -= this.spare;
    Object.assign(this, { spare: Infinity, reviewed: now });
  }

  // A picture has arrived. Gives the seconds until the sound that goes with it is heard.
  meet(time) {
    const { currentTime, outputLatency = 0, state } = this.context;
    this.pictureOffset = currentTime - outputLatency - time;
    return this.offset === null || state !== "running" ? 0 : Math.min(this.offset - this.pictureOffset, MOST_SOUND);
  }

  close() {
    if (this.decoder.state !== "closed") this.decoder.close();
    this.context.close();
  }
}

class WebCodecsPlayer {
  constructor(page, tracks) {
    Object.assign(this, { page, tracks, speaker: null, held: [], hasShown: false });
    this.screen = page.newScreen("canvas").getContext("2d", { alpha: false });
    this.decoder = new VideoDecoder({ output: (frame) => this.draw(frame), error: () => this.fail() });
    this.decoder.configure({ ...tracks[0], description: fromBase64(tracks[0].description), optimizeForLatency: true });
  }

  write(data) {
    for (const sample of samples(data, this.tracks)) {
      if (sample.track !== this.tracks[0]) {
        this.speaker?.decode(sample);
        continue;
      }
      // With the sound on, pictures wait for it while they are still coded: a decoder may have few frames to lend.
      const wait = this.speaker?.meet(sample.time) ?? 0;
      this.held.push(new EncodedVideoChunk(sample.chunk));
      if (wait > 0) setTimeout(() => this.decodeOldest(), 1000 * wait);
      else this.decodeOldest();
    }
    if (this.decoder.decodeQueueSize > MOST_QUEUED) this.page.onFailure();
  }

  decodeOldest() {
    if (this.decoder.state === "configured") this.decoder.decode(this.held.shift());
  }

  draw(frame) {
    const { canvas } = this.screen;
    const { displayWidth: width, displayHeight: height, timestamp } = frame;
    if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
    this.screen.drawImage(frame, 0, 0, width, height);
    frame.close();
    this.hasShown = true;
    this.page.onPicture(timestamp / 1e6);
  }

  fail() {
    webCodecsFailed ||= !this.hasShown;
    this.page.onFailure();
  }

  setSound(on) {
    this.speaker?.close();
    this.speaker = on && this.tracks[1] ? new Speaker(this.tracks[1], this.page.onFailure) : null;
  }

  close() {
    this.setSound(false);
    if (this.decoder.state !== "closed") this.decoder.close();
  }
}

class MediaSourcePlayer {
  constructor(page, tracks) {
    Object.assign(this, { page, queue: [], buffer: null, frameTime: tracks[0].frameTime });
    const source = new Source();
    this.video = page.newScreen("video");
    Object.assign(this.video, { muted: true, playsInline: true, disableRemotePlayback: true, onerror: page.onFailure });
    this.video.src = URL.createObjectURL(source);
    source.onsourceopen = () => {
      URL.revokeObjectURL(this.video.src);
      source.onsourceopen = null;
      this.buffer = source.addSourceBuffer(mediaType(tracks));
      this.buffer.onupdateend = () => {
        this.stayLive();
        this.append();
      };
      this.append();
    };
    let presented = 0;
    const onFrame = (_, { mediaTime, presentedFrames }) => {
      if (!this.buffer) return;
      page.onPicture(mediaTime, presentedFrames - presented);
      presented = presentedFrames;
      this.video.requestVideoFrameCallback(onFrame);
    };
    if (this.video.requestVideoFrameCallback) this.video.requestVideoFrameCallback(onFrame);
    else this.video.ontimeupdate = () => page.onPicture(this.video.currentTime, 0);
  }

  write(data) {
    if (this.queue.push(data) > MOST_QUEUED) return this.page.onFailure();
    this.append();
  }

  // The browser makes room by itself, by dropping what has been played.
  append() {
    if (!this.buffer || this.buffer.updating || !this.queue.length) return;
    try {
      this.buffer.appendBuffer(this.queue.shift());
    } catch {
      this.page.onFailure();
    }
  }

  stayLive() {
    const { video } = this;
    const last = video.buffered.length - 1;
    if (last < 0 || video.seeking) return;
    const [start, end] = [video.buffered.start(last), video.buffered.end(last)];
    const spare = end - video.currentTime - 2 * this.frameTime;
    if (video.currentTime < start || spare > JUMP_AFTER) video.currentTime = Math.max(start, end - 2 * this.frameTime);
    else if (spare > CATCH_UP_AFTER) video.playbackRate = 1.1;
    else if (spare < CATCH_UP_AFTER / 3) video.playbackRate = 1;
    if (video.paused) video.play().catch(() => (video.muted = true)); // Sound may need another click.
  }

  setSound(on) {
    this.video.muted = !on;
  }

  close() {
    if (this.buffer) this.buffer.onupdateend = null;
    this.buffer = this.video.onerror = this.video.ontimeupdate = null;
    this.video.removeAttribute("src");
    this.video.load();
  }
}

const mediaType = (tracks) => `video/mp4; codecs="${tracks.map((track) => track.codec).join(", ")}"`;

// Null for a stream of another codec. WebCodecs exists only on HTTPS and localhost.
function newPlayer(page, tracks) {
  if (!tracks) return null;
  if (tracks[1]) page.onSound();
  const hasDecoders = window.VideoDecoder && (window.AudioDecoder || !tracks[1] || !Source);
  if (hasDecoders && !webCodecsFailed) return new WebCodecsPlayer(page, tracks);
  if (Source?.isTypeSupported(mediaType(tracks))) return new MediaSourcePlayer(page, tracks);
  throw new Error(`This browser cannot play ${mediaType(tracks)}. Try --codec mpeg1.`);
}
