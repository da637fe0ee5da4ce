// Plays /whep in a video element. A data channel brings the notes and the clock, as the WebSocket would.

import { Figures, seconds } from "./figures.js";
import { fromBase64 } from "./mp4.js";
import { announce, element, newScreen, resize, say } from "./screen.js";

// Seconds: for UDP to get through, beside a few round trips; for the handshakes; and for a STUN server to answer.
const [REACH_WITHIN, OPEN_WITHIN, GATHER_WITHIN] = [1, 5, 1];
// Seconds for which pictures may be sent and none be shown: at first, and later, when a keyframe may be on its way.
const [PLAY_WITHIN, RESUME_WITHIN] = [2, 5];
const LONGEST_SILENCE = 6; // The server answers every second.
const LAST_PICTURE_MS = 500;
const MOST_NOTES = 300;
const CLOCK = 90_000;
const UNREACHED = "WebRTC does not get through.";

// Why a call is over. It `hasFailed` if WebRTC is not worth another try; after a refusal, the WebSocket will say why.
class Hangup extends Error {
  constructor(message, { hasFailed = false, isRefusal = false } = {}) {
    Object.assign(super(message), { hasFailed, isRefusal });
  }
}

export class Call {
  static get isPossible() {
    if (!window.RTCPeerConnection || !HTMLVideoElement.prototype.requestVideoFrameCallback) return false;
    return Boolean(RTCRtpReceiver.getCapabilities?.("video").codecs.some(({ mimeType }) => mimeType === "video/H264"));
  }

  figures = new Figures();
  notes = new Map(); // By RTP timestamp.
  frame = null; // The one on the screen.
  asked = [];
  unshownSince = null;
  presented = 0;
  bytes = 0;
  soundOn = false;
  timers = [];

  // `onReach` is called when UDP has got through, and before the call takes the screen.
  constructor(edition, onReach) {
    Object.assign(this, { edition, onReach, url: new URL("whep", location.origin + location.pathname) });
  }

  // Gives the `Hangup` that has ended it.
  async run() {
    const hangup = await new Promise((done) => {
      this.hangUp = done;
      this.dial().catch((error) => done(error instanceof Hangup ? error : failure(`WebRTC has failed: ${error.message}`)));
    });
    await this.stop();
    return hangup;
  }

  async ask(method, options = {}) {
    const signal = AbortSignal.timeout(1000 * LONGEST_SILENCE);
    const answer = await fetch(this.url, { method, signal, ...options }).catch(() => null);
    if (!answer?.ok) throw new Hangup(answer ? await answer.text() : "reconnecting", { isRefusal: true });
    return answer;
  }

  async dial() {
    const start = seconds();
    const { headers } = await this.ask("OPTIONS");
    const roundTrip = seconds() - start;
    if (!headers.has("Accept-Post")) {
      throw new Hangup("The server offers no WebRTC for this stream; /whep says why.", { isRefusal: true });
    }
    const stun = headers.get("Link")?.match(/<(stun:[^>]+)>/)?.[1];
    const peer = this.newPeer(stun);
    await peer.setLocalDescription();
    if (stun) await gathered(peer);
    const fields = { "Content-Type": "application/sdp", "Halfpel-Edition": this.edition };
    const answer = await this.ask("POST", { headers: fields, body: peer.localDescription.sdp });
    this.session = `${this.url}/${answer.headers.get("Location").split("/").at(-1)}`;
    await peer.setRemoteDescription({ type: "answer", sdp: await answer.text() });
    const reach = stun ? OPEN_WITHIN : Math.min(REACH_WITHIN + 2 * roundTrip, OPEN_WITHIN);
    const unless = (isDone) => () => isDone() || this.hangUp(failure(UNREACHED));
    this.timers.push(setTimeout(unless(() => this.video), 1000 * reach));
    this.timers.push(setTimeout(unless(() => this.heard), 1000 * (reach + OPEN_WITHIN)));
  }

  newPeer(stun) {
    const peer = new RTCPeerConnection({ iceServers: stun ? [{ urls: stun }] : [], bundlePolicy: "max-bundle" });
    const tracks = ["video", "audio"].map((kind) => peer.addTransceiver(kind, { direction: "recvonly" }).receiver.track);
    const lose = () => this.hangUp(new Hangup("reconnecting", { hasFailed: !this.heard || (!this.frame && this.notes.size > 0) }));
    this.channel = Object.assign(peer.createDataChannel("notes", { negotiated: true, id: 0, ordered: false }), {
      onopen: () => this.onOpen(),
      onmessage: ({ data }) => this.onText(JSON.parse(data)),
      onclose: lose,
    });
    peer.oniceconnectionstatechange = () => {
      if (!this.video && ["connected", "completed"].includes(peer.iceConnectionState)) this.show(tracks);
      if (!this.video && peer.iceConnectionState === "failed") this.hangUp(failure(UNREACHED));
    };
    addEventListener("pagehide", (this.onLeave = () => peer.close()));
    return (this.peer = peer);
  }

  show(tracks) {
    this.onReach(this);
    const video = (this.video = newScreen("video"));
    Object.assign(video, { muted: !this.soundOn, playsInline: true, disableRemotePlayback: true });
    video.srcObject = new MediaStream(tracks);
    video.play().catch(() => video.srcObject && ((video.muted = true), video.play().catch(() => {})));
    const onFrame = (_, details) => {
      if (!video.srcObject) return;
      this.onFrame(details);
      video.requestVideoFrameCallback(onFrame);
    };
    video.requestVideoFrameCallback(onFrame);
  }

  onOpen() {
    this.heard = seconds();
    this.timers.push(setInterval(() => this.tick(), 1000));
    this.askClock();
  }

  onText({ clock, ended, sound, time, captured, bytes, metadata = null }) {
    this.heard = seconds();
    if (ended) return this.end();
    if (clock !== undefined) {
      const [first, ...others] = this.asked.splice(0);
      if (first !== undefined && !others.length) this.figures.noteClock(clock, first);
      return this.frame || this.notes.size || say("waiting for a picture");
    }
    const timestamp = Math.round(time * CLOCK) % 2 ** 32;
    this.notes.set(timestamp, { time, captured, metadata: bytes === undefined ? metadata : fromBase64(bytes) });
    if (this.notes.size > MOST_NOTES) this.notes.delete(this.notes.keys().next().value);
    element("sound").hidden = !sound;
    this.figures.noteArrival();
    this.newest = timestamp;
    if (this.frame?.timestamp === timestamp) return this.announce();
    if (!this.frame || ((timestamp - this.frame.timestamp) | 0) > 0) this.unshownSince ??= seconds();
  }

  onFrame({ rtpTimestamp = this.newest, presentedFrames, expectedDisplayTime, width, height }) {
    if (this.frame && this.frame.timestamp === rtpTimestamp) return;
    const shown = Math.max(expectedDisplayTime, performance.now()) / 1000;
    this.frame = { timestamp: rtpTimestamp, shown, size: { width, height }, presentedFrames };
    [this.unshownSince, this.heard] = [null, this.heard && seconds()];
    if (!this.figures.stall) say("live");
    if (this.notes.has(rtpTimestamp)) this.announce();
  }

  // When both the frame and its note have come.
  announce() {
    const { timestamp, shown, size, presentedFrames } = this.frame;
    const note = this.notes.get(timestamp);
    this.figures.notePicture(note.captured, shown, presentedFrames - this.presented);
    this.presented = presentedFrames;
    if (!this.figures.stall) say("live");
    announce(note, size);
  }

  async tick() {
    const now = seconds();
    if (now - this.heard > LONGEST_SILENCE) return this.hangUp(new Hangup("reconnecting"));
    if (document.hidden) this.unshownSince = null; // Such a page is told of no frame.
    if (now - (this.unshownSince ?? now) > (this.frame ? RESUME_WITHIN : PLAY_WITHIN)) {
      return this.hangUp(failure("This browser does not play the stream by WebRTC."));
    }
    this.askClock();
    const figures = [...(await this.peer.getStats()).values()].filter(({ type }) => type === "inbound-rtp");
    const bytes = figures.reduce((sum, { bytesReceived = 0 }) => sum + bytesReceived, 0);
    [this.figures.bytes, this.bytes] = [this.figures.bytes + Math.max(bytes - this.bytes, 0), bytes];
    if (this.peer.signalingState === "closed") return;
    if (this.figures.stall) say(`stalled: no picture for ${this.figures.stall.toFixed(0)} s`);
    this.figures.show();
  }

  askClock() {
    if (this.channel.readyState !== "open") return;
    this.asked.push(seconds());
    this.channel.send("clock");
    this.setSound(this.soundOn); // Again and again, since messages may overtake each other.
  }

  // Without sound, the server asks the browser to show each picture as it comes.
  setSound(on) {
    this.soundOn = on;
    if (this.video?.srcObject) this.video.muted = !on;
    if (this.channel.readyState === "open") this.channel.send(on ? "sound on" : "sound off");
  }

  end() {
    const until = performance.now() + LAST_PICTURE_MS;
    const isOver = () => this.frame?.timestamp === this.newest || performance.now() > until;
    this.channel.onclose = () => this.hangUp(new Hangup("ended"));
    this.timers.push(setInterval(() => isOver() && this.channel.onclose(), 10));
  }

  // A session that has not connected cannot hear us hang up, and would keep the place that the WebSocket needs.
  async stop() {
    for (const timer of this.timers) clearTimeout(timer);
    removeEventListener("pagehide", this.onLeave);
    if (this.channel) this.channel.onopen = this.channel.onmessage = this.channel.onclose = null;
    this.keepThePicture();
    this.peer?.close();
    Figures.clear();
    const options = { method: "DELETE", signal: AbortSignal.timeout(1000) };
    if (this.session && !this.heard) await fetch(this.session, options).catch(() => {});
  }

  // A video element goes black when its tracks end.
  keepThePicture() {
    const { video } = this;
    if (video?.videoWidth) {
      const canvas = Object.assign(document.createElement("canvas"), { id: video.id, ariaLabel: video.ariaLabel });
      resize(canvas, video.videoWidth, video.videoHeight);
      canvas.getContext("2d").drawImage(video, 0, 0);
      video.replaceWith(canvas);
    }
    if (video) video.srcObject = null;
  }
}

const failure = (message) => new Hangup(message, { hasFailed: true });

// Until the STUN server has told the browser its outside address.
function gathered(peer) {
  return new Promise((done) => {
    peer.onicecandidate = ({ candidate }) => (!candidate || candidate.type === "srflx") && done();
    setTimeout(done, 1000 * GATHER_WITHIN);
  });
}
