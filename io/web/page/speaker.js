// Plays AAC frames back to back. `offset` leads from the stream's time to that of the audio context.

import { fromBase64 } from "./mp4.js";

const SOUND_MARGIN = 0.06; // Seconds of sound in hand when it starts, or after it has run dry.
const MOST_SOUND = 0.8;
const REVIEW_AFTER = 3; // Seconds. Time that the sound had to spare for all of them is cut out.

export class Speaker {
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
