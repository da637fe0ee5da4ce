// Connects /stream to the player that player.js gives, says what is going on, and reconnects. WebRTC is tried first,
// if player.js has a call to make.
//
// A player has write(data, note), setSound(on), end() and close(). It hands each note back when its picture is drawn.

import { Figures, seconds } from "./figures.js";
import { fromBase64 } from "./mp4.js";
import * as codec from "./player.js";
import { announce, element, say } from "./screen.js";

const RECONNECT_MS = 1000;
const PATIENT_MS = 3000; // Between attempts that the server has refused, and for a player to show its last pictures.
const UNPLAYABLE_MS = 10_000; // Between attempts at a stream whose profile the browser lacks.
const MOST_UNANSWERED = 5; // The server answers every second, so more silence is a dead connection.
const [ENDED, REFUSED, PAGE_HAS_CHANGED] = [1000, 4000, 4409]; // Close codes.
const { edition } = document.documentElement.dataset;

let player = null;
let call = null;
let soundOn = false;
let isAble = false;
let failedHandshakes = 0;

const pause = (milliseconds) => new Promise((done) => setTimeout(done, milliseconds));

class Connection {
  figures = new Figures();
  asked = [];
  unanswered = 0;
  note = null;
  hasOpened = false;
  isPlaying = false;
  isOver = false;

  constructor() {
    const url = new URL("stream", location.href);
    Object.assign(url, { protocol: url.protocol.replace("http", "ws"), username: "", password: "" });
    this.socket = Object.assign(new WebSocket(url, ["halfpel.notes", edition]), {
      binaryType: "arraybuffer",
      onopen: () => this.onOpen(),
      onmessage: ({ data }) => this.onMessage(data),
      onclose: (event) => this.onClose(event),
    });
    this.timer = setInterval(() => this.tick(), 1000);
  }

  onOpen() {
    [this.hasOpened, failedHandshakes] = [true, 0];
    this.askClock();
  }

  onMessage(data) {
    this.unanswered = 0;
    if (typeof data === "string") return this.onText(JSON.parse(data));
    this.figures.bytes += data.byteLength;
    if (!this.isPlaying) this.begin(null);
    if (this.isPlaying) player.write(data, this.note);
    this.note = null;
  }

  onText({ tracks, clock, time, captured, bytes, metadata = null }) {
    if (tracks) return this.begin(tracks);
    if (clock === undefined) {
      this.note = { time, captured, metadata: bytes === undefined ? metadata : fromBase64(bytes) };
      return this.figures.noteArrival();
    }
    const [first, ...others] = this.asked.splice(0);
    if (first !== undefined && !others.length) this.figures.noteClock(clock, first);
    if (!this.isPlaying) say("waiting for a picture");
  }

  async onClose({ code, reason }) {
    if (code === PAGE_HAS_CHANGED) return this.stop(), location.reload();
    if (code >= REFUSED) return this.retry(reason, PATIENT_MS);
    if (code !== ENDED) return this.hasOpened ? this.retry("reconnecting") : this.findOutWhy();
    this.stop();
    if (this.isPlaying) await Promise.race([player.end(), pause(PATIENT_MS)]);
    say("ended");
    setTimeout(connect, RECONNECT_MS);
  }

  // A browser does not tell why a handshake has failed. "ended" stands for as long as the server is away.
  async findOutWhy() {
    this.stop();
    const options = { credentials: "omit", signal: AbortSignal.timeout(PATIENT_MS) };
    const { status } = await fetch(location.origin + location.pathname, options).catch(() => ({}));
    failedHandshakes = status === 200 || status === 401 ? failedHandshakes + 1 : 0;
    if (failedHandshakes > 2 && status === 401) return say("The password has changed. Load the page again.");
    if (failedHandshakes > 2) say("The server is there, but its WebSocket does not get through.");
    else if (element("status").textContent !== "ended") say("reconnecting");
    setTimeout(connect, RECONNECT_MS);
  }

  begin(tracks) {
    player?.close();
    player = null;
    element("sound").hidden = true;
    const page = {
      onPicture: (note, size, shown = seconds(), count = 1) => {
        this.figures.notePicture(note.captured, shown, count);
        if (!this.isOver && !this.figures.stall) say("live");
        announce(note, size);
      },
      onSound: () => (element("sound").hidden = false),
      onFailure: () => this.retry("reconnecting"),
    };
    try {
      player = codec.newPlayer(page, tracks);
    } catch (error) {
      return this.retry(error.message, UNPLAYABLE_MS);
    }
    player.setSound(soundOn);
    this.isPlaying = true;
  }

  tick() {
    if (++this.unanswered > MOST_UNANSWERED) return this.retry("reconnecting");
    const { stall } = this.figures;
    if (stall) say(`stalled: no picture for ${stall.toFixed(0)} s`);
    this.figures.show();
    this.askClock();
  }

  askClock() {
    if (this.socket.readyState !== WebSocket.OPEN) return;
    this.asked.push(seconds());
    this.socket.send("clock");
  }

  retry(status, milliseconds = RECONNECT_MS) {
    if (this.isOver) return;
    this.stop();
    say(status);
    setTimeout(connect, milliseconds);
  }

  stop() {
    this.isOver = true;
    clearInterval(this.timer);
    this.socket.onopen = this.socket.onmessage = this.socket.onclose = null;
    this.socket.close();
    Figures.clear();
  }
}

async function connect() {
  const attempt = codec.newCall?.(edition, () => {
    player?.close();
    [player, call] = [null, attempt];
    element("sound").hidden = true;
    call.setSound(soundOn);
  });
  if (!attempt) return new Connection();
  const { message, hasFailed, isRefusal } = await attempt.run();
  call = null;
  if ((hasFailed || isRefusal) && codec.fallBack(hasFailed)) return new Connection();
  if (message !== "reconnecting" || element("status").textContent !== "ended") say(message.trim());
  if (message.startsWith("The page has changed")) return location.reload();
  setTimeout(connect, hasFailed ? PATIENT_MS : RECONNECT_MS);
}

// To open the stream would start a file that nobody sees. So until the page can play, only the page is watched, for
// the user's remedy.
async function watchThePage() {
  while (!isAble) {
    await pause(RECONNECT_MS);
    const answer = isAble ? null : await fetch(location.origin + location.pathname).catch(() => null);
    if (answer?.status === 401) return;
    if (answer?.ok && !(await answer.text().catch(() => edition)).includes(edition)) return location.reload();
  }
}

element("sound").onclick = () => {
  soundOn = !soundOn;
  element("sound").textContent = soundOn ? "Sound off" : "Sound on";
  (call ?? player)?.setSound(soundOn);
};

watchThePage();
try {
  await codec.prepare();
  isAble = true;
  connect();
} catch (error) {
  say(error.message);
}
