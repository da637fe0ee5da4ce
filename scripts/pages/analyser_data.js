// The stream's numbers, and the details of a picture, which are unpacked only when it is shown.

const $ = (id) => document.getElementById(id);

async function inflated(base64) {
  const packed = await fetch(`data:;base64,${base64}`);
  return new Response(packed.body.pipeThrough(new DecompressionStream("deflate")));
}

const stream = await (await inflated(JSON.parse($("stream").textContent))).json();
const pictures = stream.pictures;
const count = stream.frames;
const detailed = new Set(stream.detailed);
const inDisplayOrder = [...Array(count).keys()];
const orders = {
  display: inDisplayOrder,
  coding: inDisplayOrder.toSorted((a, b) => pictures.coding_number[a] - pictures.coding_number[b]),
};

/** A picture's index counts from the first on this page, and its number from the first of the stream. */
const indexOf = (number) => number - pictures.number[0];
const isOnPage = (number) => indexOf(number) >= 0 && indexOf(number) < count;
const partAt = pictures.number.map(((part) => (number) => {
  if (stream.parts[part + 1]?.first === number) part++;
  return stream.parts[part];
})(0));

/** What the standards call things. MPEG predicts an intra block from nothing. */
const TERMS = stream.codec === "h264"
  ? { lists: ["list 0", "list 1"], q: "QP", predictsIntra: true, chromaTransform: 4 }
  : { lists: ["forward", "backward"], q: "q", predictsIntra: false, chromaTransform: 8 };

const TYPE_COLOURS = { I: "#ff6b6b", P: "#5aa9ff", B: "#59d499" };
const MODES = ["intra", "forward", "backward", "bidirectional", "lost", "transparent", "skipped"];
const MODE_COLOURS = ["#ff6b6b", "#5aa9ff", "#ffc24b", "#59d499", "#ff3df2", "#303846", "#6b7587"];
const [INTRA, LOST, TRANSPARENT, SKIPPED] = ["intra", "lost", "transparent", "skipped"].map((name) => MODES.indexOf(name));
const HAS_SHAPE = "shape_bits" in stream;
const FIELDS = ["top", "bottom"];
/** In place of a reference's number. */
const UNUSED = -1, NEVER_SHOWN = -2;
/** From the nearest reference to the farthest. */
const PAST_COLOURS = ["#6fe3ff", "#5c8dff", "#c39bff", "#2fbf9f"], FUTURE_COLOURS = ["#ffd84b", "#ff9440", "#f4f0c0", "#b98f52"];
const RESIDUAL_GAIN = 3;

/** What can be wrong with a picture. */
const TROUBLES = [
  { name: "lost", colour: "#ffffff", has: (index) => pictures.lost[index] },
  { name: "damaged", colour: MODE_COLOURS[LOST], has: (index) => !pictures.lost[index] && pictures.macroblocks[index][LOST] > 0 },
  { name: "underflow", colour: "#ffa31a", has: (index) => pictures.underflow[index] },
].map((trouble) => ({ ...trouble, indices: inDisplayOrder.filter(trouble.has) })).filter(({ indices }) => indices.length);

const state = {
  index: 0, order: "display", layer: "frame", map: null, numbers: "levels", field: "top", alone: false,
  vectors: true, intra: TERMS.predictsIntra, partitions: TERMS.predictsIntra, grid: false,
  details: null, macroblock: null, playing: false,
};

function amount(number, unit) {
  const [prefix, scale] = [["G", 1e9], ["M", 1e6], ["k", 1e3]].find(([, s]) => number >= s * 0.9995) ?? ["", 1];
  return `${+(number / scale).toPrecision(3)} ${prefix}${unit}`;
}

const counted = (number, noun) => `${number} ${noun}${number === 1 ? "" : "s"}`;
const percent = (share) => `${+(100 * share).toPrecision(2)}%`;
const plain = (value) => (Number.isFinite(value) ? `${+value.toFixed(2)}` : "–");
const largest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const smallest = (values) => values.reduce((least, value) => (value < least ? value : least), Infinity);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));
const range = (length) => [...Array(length).keys()];

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const swatch = (colour) => element("i", { className: "swatch", style: `background: ${colour}` });
const keyEntry = (colour, text) => element("span", {}, swatch(colour), text);
const note = (text) => element("span", {}, text);

/** A cleared context in CSS pixels that is sharp on any screen, with its width and height. */
function surface(canvas) {
  const { clientWidth: width, clientHeight: height } = canvas;
  canvas.width = Math.round(width * devicePixelRatio);
  canvas.height = Math.round(height * devicePixelRatio);
  const context = canvas.getContext("2d");
  context.scale(devicePixelRatio, devicePixelRatio);
  context.font = "11px system-ui, sans-serif";
  return [context, width, height];
}

const ARRAY_TYPES = { f4: Float32Array, i4: Int32Array, i2: Int16Array, i1: Int8Array, u1: Uint8Array };

async function unpack(index) {
  const details = JSON.parse($(`picture-${index}`).textContent), buffer = await (await inflated(details.arrays)).arrayBuffer();
  let offset = 0;
  for (const [name, kind, length] of details.layout) {
    details[name] = new ARRAY_TYPES[kind](buffer, offset, length);
    offset += details[name].byteLength;
  }
  details.firstPartitions = [0];
  for (const each of details.partitionCounts) details.firstPartitions.push(details.firstPartitions.at(-1) + each);
  details.referred = referredBy(details, pictures.number[index]);
  details.hasFields = details.isField.includes(1) || details.fieldMotion.includes(1);
  details.samples = new Uint8Array(await (await inflated(details.samples)).arrayBuffer());
  await Promise.all(["frame", "prediction", "shape"].filter((layer) => details[layer]).map((layer) => {
    details[layer] = element("img", { src: details[layer] });
    return details[layer].decode();
  }));
  return details;
}

/** The pictures that this one is predicted from, by number, each with a colour and its share of the prediction. */
function referredBy({ references, sizes }, own) {
  const areas = new Map();
  let total = 0;
  references.forEach((number, at) => {
    if (number === UNUSED) return;
    const area = sizes[at & ~1] * sizes[at | 1];
    areas.set(number, (areas.get(number) ?? 0) + area);
    total += area;
  });
  const numbers = [...areas.keys()].sort((a, b) => a - b);
  const past = numbers.filter((number) => number >= 0 && number < own).reverse(), future = numbers.filter((number) => number > own);
  const colourOf = (number) => {
    if (number === NEVER_SHOWN) return "#b8bfcc";
    if (number === own) return "#a4f57a";
    const [colours, side] = number < own ? [PAST_COLOURS, past] : [FUTURE_COLOURS, future];
    return colours[Math.min(side.indexOf(number), colours.length - 1)];
  };
  return new Map(numbers.map((number) => [number, { colour: colourOf(number), share: areas.get(number) / total }]));
}

/** A macroblock's partitions. Places are in its own 16x16 samples. `field` is set if it predicts only one field's lines. */
function partitionsOf(details, address) {
  const found = [], { corners, sizes, vectors, references, referenceFields } = details;
  for (let at = details.firstPartitions[address]; at < details.firstPartitions[address + 1]; at++) {
    const partition = {
      x: 4 * (corners[at] & 3), y: corners[at] & 12, width: sizes[2 * at], height: sizes[2 * at + 1],
      intraMode: details.intraModes[at], field: null, matches: [],
    };
    if (details.fieldMotion[address]) partition.field = FIELDS[partition.y >> 3];
    for (const list of [0, 1]) {
      const [dx, dy] = [vectors[4 * at + 2 * list], vectors[4 * at + 2 * list + 1]], reference = references[2 * at + list];
      if (reference !== UNUSED) partition.matches.push({ list, dx, dy, reference, field: FIELDS[referenceFields[2 * at + list]] });
    }
    found.push(partition);
  }
  return found;
}

/** Where a macroblock's first sample is in the frame, and how far apart its lines are. A field's takes every second of 32. */
function linesOf({ columns, offset, isField }, address) {
  const row = Math.floor(address / columns), left = 16 * (address % columns) - offset[0];
  return isField[address] ? { left, top: 32 * (row >> 1) + (row & 1) - offset[1], step: 2 } : { left, top: 16 * row - offset[1], step: 1 };
}

const fieldOf = (details, address) => (details.isField[address] ? FIELDS[Math.floor(address / details.columns) & 1] : null);

/** One macroblock's levels: for each plane, its lines of numbers. */
function levelsOf(details, address) {
  const levels = new Int16Array(details.levelShapes.reduce((sum, [down, across]) => sum + down * across, 0));
  let place = -address * levels.length, next = 0;
  for (let i = 0; i < details.levels.length && place < levels.length; i++) {
    place += details.gaps[i];
    if (place >= 0 && place < levels.length) levels[place] = details.levels[i];
  }
  return details.levelShapes.map(([down, across]) => range(down).map(() => range(across).map(() => levels[next++])));
}

/** Of the residual's planes, one after the other. `_residual` in analyser_details.py says how they are packed. */
function residualAt({ samples }, at) {
  const folded = samples[at] | (samples[at + samples.length / 2] << 8);
  return (folded >> 1) ^ -(folded & 1);
}

/** One macroblock's residual, laid out as its levels are. It is null where the crop has cut it off. */
function samplesOf(details, address) {
  const { width, height, chromaLines } = details, { left, top, step } = linesOf(details, address), parity = step === 2 ? top & 1 : 0;
  let end = 0;
  return [[16, 16], ...(chromaLines ? [[chromaLines, 8], [chromaLines, 8]] : [])].map(([down, across]) => {
    const [stride, lines] = [Math.ceil((width * across) / 16), Math.ceil((height * down) / 16)], start = end;
    const [x0, y0] = [(left * across) >> 4, (((top - parity) * down) >> 4) + parity];
    const at = (x, y) => (x >= 0 && x < stride && y >= 0 && y < lines ? residualAt(details, start + y * stride + x) : null);
    end += stride * lines;
    return range(down).map((y) => range(across).map((x) => at(x0 + x, y0 + step * y)));
  });
}

/** The luma's residual around grey. Where nothing is predicted it is the picture itself, which needs no gain. */
function residualImage(details) {
  const { width, height } = details, image = new ImageData(width, height), scale = 2 ** (8 - partAt[state.index].bit_depth);
  details.modes.forEach((mode, address) => {
    const { left, top, step } = linesOf(details, address);
    const [zero, gain] = mode === INTRA && !TERMS.predictsIntra ? [0, scale] : [128, RESIDUAL_GAIN * scale];
    for (let y = top; y < Math.min(top + 16 * step, height); y += step) {
      for (let x = Math.max(left, 0); y >= 0 && x < Math.min(left + 16, width); x++) {
        const at = y * width + x;
        image.data[4 * at] = image.data[4 * at + 1] = image.data[4 * at + 2] = zero + gain * residualAt(details, at);
        image.data[4 * at + 3] = 255;
      }
    }
  });
  const canvas = element("canvas", { width, height });
  canvas.getContext("2d").putImageData(image, 0, 0);
  return canvas;
}

/** The shape of a rectangular picture, in a stream whose other parts have shapes. */
function opaqueImage({ width, height }) {
  const canvas = element("canvas", { width, height });
  Object.assign(canvas.getContext("2d"), { fillStyle: "#fff" }).fillRect(0, 0, width, height);
  return canvas;
}

const imageOf = (details, layer) => (details[layer] ??= (layer === "shape" ? opaqueImage : residualImage)(details));
const shapeShare = (bits, bytes) => `${amount(bits, "bit")}, ${percent(bits / (8 * bytes || 1))}`;
