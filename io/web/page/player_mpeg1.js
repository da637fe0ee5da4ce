// Plays a transport stream of MPEG-1 through JSMpeg, drawing each picture as it arrives.

import { newScreen, say } from "./screen.js";

const VIDEO_BUFFER = 8 << 20;
const REMEDY = "Give the server a copy of it with --jsmpeg FILE, or drop --codec mpeg1.";

// JSMpeg reads only the first sequence header, so every connection gets a new one.
class JsmpegPlayer {
  constructor(page) {
    this.waiting = []; // Messages that come before JSMpeg is ready.
    this.notes = []; // JSMpeg decodes each picture that it is given, in order.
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
    while (this.player.video.decode());
  }

  setSound(on) {
    this.player.volume = Number(on);
    if (on) this.player.audioOut.context.resume();
  }

  async end() {
    while (this.waiting) await new Promise((done) => setTimeout(done, 20));
  }

  close() {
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
