// Plays /stream through JSMpeg, drawing each picture as it arrives.
"use strict";

const RECONNECT_MS = 1000;
const SILENCE_MS = 5000; // The server answers every second, so this much silence is a dead connection.
const VIDEO_BUFFER = 8 << 20;
const VIDEO_STREAM = 0xe0;
const TIMESTAMP_WRAP = 2 ** 33 / 90000;

const element = (id) => document.getElementById(id);
const seconds = () => performance.now() / 1000;

let player = null;
let soundOn = false;

// Rate, bitrate and delay over the last second.
class Figures {
  constructor() {
    this.clocks = [];
    this.restart();
  }

  restart() {
    Object.assign(this, { since: seconds(), frames: 0, bytes: 0, delays: [] });
  }

  // The server's clock was read about halfway through the round trip. The quickest recent trip is the surest.
  noteClock(clock, asked) {
    const now = seconds();
    this.clocks = [...this.clocks.slice(-4), { trip: now - asked, offset: clock - (now + asked) / 2 }];
  }

  notePicture(pts) {
    this.frames++;
    if (!this.clocks.length) return;
    const { offset } = this.clocks.reduce((best, clock) => (clock.trip < best.trip ? clock : best));
    const delay = seconds() + offset - pts;
    this.delays.push(delay - TIMESTAMP_WRAP * Math.round(delay / TIMESTAMP_WRAP));
  }

  show() {
    const span = seconds() - this.since;
    const median = this.delays.sort((a, b) => a - b)[this.delays.length >> 1];
    element("rate").value = (this.frames / span).toFixed(0);
    element("bitrate").value = ((8 * this.bytes) / span / 1e6).toFixed(2);
    element("delay").value = median === undefined ? "–" : Math.max(1000 * median, 0).toFixed(0);
    this.restart();
  }
}

// JSMpeg reads only the first sequence header, so every connection gets a new player and a new canvas.
function newPlayer(onPicture, onReady) {
  player?.destroy();
  element("picture")?.remove();
  const canvas = Object.assign(document.createElement("canvas"), { id: "picture", ariaLabel: "The live picture" });
  document.body.prepend(canvas);
  class Source {
    streaming = true;
    established = true;
    connect() {}
    start() {
      queueMicrotask(onReady);
    }
    resume() {}
    destroy() {}
  }
  player = new JSMpeg.Player("stream", {
    source: Source,
    canvas,
    videoBufferSize: VIDEO_BUFFER,
    pauseWhenHidden: false,
    preserveDrawingBuffer: true,
    onVideoDecode: onPicture,
    onAudioDecode: () => (element("sound").hidden = false),
  });
  player.volume = Number(soundOn);
}

function connect() {
  const url = new URL("stream", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  const figures = new Figures();
  const asked = [];
  let waiting = []; // Messages that came before the player was ready.
  let heard = performance.now();

  const play = (data) => {
    player.demuxer.write(data);
    while (player.video.decode());
  };
  const onPicture = () => {
    figures.notePicture(player.demuxer.pesPacketInfo[VIDEO_STREAM].pts);
    if (element("status").textContent !== "live") element("status").textContent = "live";
  };
  const askClock = () => {
    if (socket.readyState !== WebSocket.OPEN) return;
    asked.push(seconds());
    socket.send("clock");
  };
  const hangUp = () => {
    clearInterval(timer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    element("status").textContent = "reconnecting";
    for (const id of ["rate", "bitrate", "delay"]) element(id).value = "–";
    setTimeout(connect, RECONNECT_MS);
  };
  const timer = setInterval(() => {
    if (asked.length * 1000 > SILENCE_MS && performance.now() - heard > SILENCE_MS) return hangUp();
    figures.show();
    askClock();
  }, 1000);

  socket.onopen = () => {
    element("status").textContent = "waiting for a picture";
    newPlayer(onPicture, () => {
      waiting.forEach(play);
      waiting = null;
      askClock();
    });
  };
  socket.onmessage = ({ data }) => {
    heard = performance.now();
    if (typeof data === "string") {
      const { clock } = JSON.parse(data);
      const [first, ...unanswered] = asked.splice(0);
      if (clock !== null && first !== undefined && !unanswered.length) figures.noteClock(clock, first);
      return;
    }
    figures.bytes += data.byteLength;
    if (waiting) waiting.push(data);
    else play(data);
  };
  socket.onclose = hangUp;
}

element("sound").onclick = () => {
  soundOn = !soundOn;
  element("sound").textContent = soundOn ? "Sound off" : "Sound on";
  player.volume = Number(soundOn);
  player.audioOut.context.resume();
};

if (window.JSMpeg) connect();
else element("status").textContent = "The player, JSMpeg, could not be loaded. Without the internet, use --jsmpeg FILE.";
