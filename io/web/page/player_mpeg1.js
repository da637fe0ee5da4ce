// Plays a transport stream of MPEG-1 through JSMpeg, drawing each picture as it arrives, or with the sound on,
// when its sound is heard.

import { seconds } from "./figures.js";
import { newScreen, say } from "./screen.js";

const VIDEO_BUFFER = 8 << 20;
const [VIDEO_STREAM, AUDIO_STREAM] = [0xe0, 0xc0];
const LONGEST_WAIT = 0.8; // Seconds.
const REMEDY = "Give the server a copy of it with --jsmpeg FILE, or drop --codec mpeg1.";

// JSMpeg reads only the first sequence header, so every connection gets a new one.
class JsmpegPlayer {
  constructor(page) {
    this.waiting = []; // Messages that come before JSMpeg is ready.
    this.notes = []; // JSMpeg decodes each picture that it is given, in order.
    this.held = [];
    this.offset = null; // From the stream's time to the moment at which it is heard.
    const start = () => queueMicrotask(() => this.start());
    class Source {
      streaming = true;
      established = true;
      start = start;
      connect() {}
      resume() {}
      destroy() {}
    }
    this.player = new JSMpeg.Player("stream", {
      source: Source,
      canvas: newScreen("canvas"),
      videoBufferSize: VIDEO_BUFFER,
      pauseWhenHidden: false,
      preserveDrawingBuffer: true,
      onVideoDecode: () => this.notes.length && page.onPicture(this.notes.shift(), this.player.renderer.canvas),
      onAudioDecode: page.onSound,
    });
    this.player.demuxer.connect(VIDEO_STREAM, { write: (pts, pieces) => this.hold(pts, pieces) });
    this.player.demuxer.connect(AUDIO_STREAM, { write: (pts, pieces) => this.play(pts, pieces) });
  }

  hold(pts, pieces) {
    this.held.push([pts, pieces]);
    const wait = this.isHeard && this.offset !== null ? Math.min(pts + this.offset - seconds(), LONGEST_WAIT) : 0;
    if (wait > 0) setTimeout(() => this.drawOldest(), 1000 * wait);
    else this.drawOldest();
  }

  drawOldest() {
    if (!this.held.length) return;
    this.player.video.write(...this.held.shift());
    while (this.player.video.decode());
  }

  // Left to itself, JSMpeg plays sound whenever it comes, and up to a quarter of a second after its picture.
  play(pts, pieces) {
    const { audio, audioOut } = this.player;
    if (!audio) return;
    audio.write(pts, pieces);
    const { currentTime, outputLatency = 0, state } = audioOut.context;
    const queued = Math.max(audioOut.startTime - currentTime, 0);
    this.offset = state === "running" ? seconds() + queued + outputLatency - pts : null;
    this.player.updateForStreaming();
  }

  start() {
    const waiting = this.waiting;
    this.waiting = null;
    for (const data of waiting) this.write(data);
  }

  write(data, note) {
    if (note) this.notes.push(note);
    if (this.waiting) return this.waiting.push(data);
    this.player.demuxer.write(data);
  }

  setSound(on) {
    this.isHeard = on;
    this.player.volume = Number(on);
    if (on) this.player.audioOut?.context.resume();
  }

  async end() {
    while (this.waiting || this.held.length) await new Promise((done) => setTimeout(done, 20));
  }

  close() {
    this.held = [];
    this.player.destroy();
  }
}

// On a network that drops what it does not allow, the library may neither come nor fail for minutes.
export async function prepare() {
  if (!window.JSMpeg && document.readyState !== "complete") {
    say(`Waiting for the player, JSMpeg. If it does not come: ${REMEDY}`);
    await new Promise((done) => addEventListener("load", done));
  }
  if (!window.JSMpeg?.Player) throw new Error(`The player, JSMpeg, could not be loaded. ${REMEDY}`);
}

export const newPlayer = (page) => new JsmpegPlayer(page);
