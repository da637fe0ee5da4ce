// Plays a transport stream of MPEG-1 through JSMpeg, drawing each picture as it arrives.
"use strict";

const VIDEO_BUFFER = 8 << 20;
const VIDEO_STREAM = 0xe0;
const UNPLAYABLE = !window.JSMpeg && "The player, JSMpeg, could not be loaded. Without the internet, use --jsmpeg FILE.";

// JSMpeg reads only the first sequence header, so every connection gets a new one.
class JsmpegPlayer {
  constructor(page) {
    this.waiting = []; // Messages that come before JSMpeg is ready.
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
      canvas: page.newScreen("canvas"),
      videoBufferSize: VIDEO_BUFFER,
      pauseWhenHidden: false,
      preserveDrawingBuffer: true,
      onVideoDecode: () => page.onPicture(this.player.demuxer.pesPacketInfo[VIDEO_STREAM].pts),
      onAudioDecode: page.onSound,
    });
  }

  start() {
    const waiting = this.waiting;
    this.waiting = null;
    for (const data of waiting) this.write(data);
  }

  write(data) {
    if (this.waiting) return this.waiting.push(data);
    this.player.demuxer.write(data);
    while (this.player.video.decode());
  }

  setSound(on) {
    this.player.volume = Number(on);
    if (on) this.player.audioOut.context.resume();
  }

  close() {
    this.player.destroy();
  }
}

// Null for a stream of another codec.
const newPlayer = (page, tracks) => (tracks ? null : new JsmpegPlayer(page));
