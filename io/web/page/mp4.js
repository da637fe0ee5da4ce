// Reads the fragments of halfpel's own MP4 muxer.

export const fromBase64 = (text) => Uint8Array.from(atob(text), (letter) => letter.charCodeAt(0));

// How many times as wide as high a video track's pixels are.
export const sampleAspect = (track) =>
  (track.displayAspectWidth * track.codedHeight) / (track.displayAspectHeight * track.codedWidth);

// The contents of the boxes with this name between two positions.
function* boxes(view, name, start, end) {
  for (let at = start; at < end; at += view.getUint32(at)) {
    const found = String.fromCharCode(...new Uint8Array(view.buffer, at + 4, 4));
    if (found === name) yield [at + 8, at + view.getUint32(at)];
  }
}

// A fragment's samples. `time` counts seconds from the first picture. `due` is when a picture was coded, which the muxer
// makes the end of its sample. `move` gives the only sample of a fragment another time and duration, in ticks.
export function* samples(data, tracks) {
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
        const lead = flags & 0x800 ? at - 4 : null;
        const move = (start, ticks) => {
          view.setBigUint64(tfdt + 4, BigInt(start));
          view.setUint32(tfhd + 8, ticks);
          if (lead) view.setUint32(lead, 0);
        };
        yield { track, time, due: Math.min(time, (decoded + duration) / track.timescale), chunk, move };
        position += size;
        decoded += duration;
      }
    }
  }
}
