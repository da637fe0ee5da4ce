// Connects /stream to the player that player.js gives, shows its figures, and reconnects.
"use strict";

const RECONNECT_MS = 1000;
const SILENCE_MS = 5000; // The server answers every second, so this much silence is a dead connection.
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

  notePicture(pts, count) {
    this.frames += count;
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

function newScreen(tag) {
  element("picture")?.remove();
  const screen = Object.assign(document.createElement(tag), { id: "picture", ariaLabel: "The live picture" });
  document.body.prepend(screen);
  return screen;
}

function connect() {
  const url = new URL("stream", location.href);
  url.protocol = url.protocol.replace("http", "ws");
  const socket = new WebSocket(url);
  socket.binaryType = "arraybuffer";
  const figures = new Figures();
  const asked = [];
  let heard = performance.now();
  let isPlaying = false;
  let hasHungUp = false;

  const page = {
    newScreen,
    onPicture(pts, count = 1) {
      figures.notePicture(pts, count);
      if (!hasHungUp && element("status").textContent !== "live") element("status").textContent = "live";
    },
    onSound: () => (element("sound").hidden = false),
    onFailure: () => hangUp(),
  };
  const begin = (tracks) => {
    player?.close();
    player = null;
    element("sound").hidden = true;
    try {
      player = newPlayer(page, tracks);
    } catch (error) {
      return hangUp(error.message);
    }
    if (!player) return hangUp("reloading"), location.reload(); // The server has come back with another codec.
    player.setSound(soundOn);
    isPlaying = true;
    askClock();
  };
  const askClock = () => {
    if (socket.readyState !== WebSocket.OPEN) return;
    asked.push(seconds());
    socket.send("clock");
  };
  // With a reason, it is for good.
  const hangUp = (reason) => {
    if (hasHungUp) return;
    hasHungUp = true;
    clearInterval(timer);
    socket.onopen = socket.onmessage = socket.onclose = null;
    socket.close();
    element("status").textContent = reason ?? "reconnecting";
    for (const id of ["rate", "bitrate", "delay"]) element(id).value = "–";
    if (!reason) setTimeout(connect, RECONNECT_MS);
  };
  const timer = setInterval(() => {
    if (asked.length * 1000 > SILENCE_MS && performance.now() - heard > SILENCE_MS) return hangUp();
    figures.show();
    askClock();
  }, 1000);

  socket.onopen = () => (element("status").textContent = "waiting for a picture");
  socket.onmessage = ({ data }) => {
    heard = performance.now();
    if (typeof data === "string") {
      const { clock, tracks } = JSON.parse(data);
      if (tracks) return begin(tracks);
      const [first, ...unanswered] = asked.splice(0);
      if (clock !== null && first !== undefined && !unanswered.length) figures.noteClock(clock, first);
      return;
    }
    figures.bytes += data.byteLength;
    if (!isPlaying) begin(null);
    if (isPlaying) player.write(data);
  };
  socket.onclose = () => hangUp();
}

element("sound").onclick = () => {
  soundOn = !soundOn;
  element("sound").textContent = soundOn ? "Sound off" : "Sound on";
  player?.setSound(soundOn);
};

if (UNPLAYABLE) element("status").textContent = UNPLAYABLE;
else connect();
