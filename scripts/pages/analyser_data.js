// The stream's numbers, and the details of a picture, which are unpacked only when it is shown.

const $ = (id) => document.getElementById(id);
const stream = JSON.parse($("stream").textContent);
const pictures = stream.pictures;
const count = stream.frames;
const detailed = new Set(stream.detailed);
const inDisplayOrder = [...Array(count).keys()];
const orders = {
  display: inDisplayOrder,
  coding: inDisplayOrder.toSorted((a, b) => pictures.coding_number[a] - pictures.coding_number[b]),
};

const TYPE_COLOURS = { I: "#ff6b6b", P: "#5aa9ff", B: "#59d499" };
const MODES = ["intra", "forward", "backward", "bidirectional", "lost", "skipped"];
const MODE_COLOURS = ["#ff6b6b", "#5aa9ff", "#ffc24b", "#59d499", "#ff3df2", "#6b7587"];
const SKIPPED = MODES.indexOf("skipped");
const DIRECTION_COLOURS = ["#6fe3ff", "#ffc24b"];

const state = {
  index: 0, order: "display", layer: "frame", map: null, vectors: true, grid: false,
  details: null, macroblock: null, playing: false,
};

function amount(number, unit) {
  const [prefix, scale] = [["G", 1e9], ["M", 1e6], ["k", 1e3]].find(([, s]) => number >= s * 0.9995) ?? ["", 1];
  return `${+(number / scale).toPrecision(3)} ${prefix}${unit}`;
}

const largest = (values) => values.reduce((most, value) => (value > most ? value : most), -Infinity);
const smallest = (values) => values.reduce((least, value) => (value < least ? value : least), Infinity);
const clamp = (value, low, high) => Math.max(low, Math.min(high, value));

function element(tag, properties = {}, ...children) {
  const made = Object.assign(document.createElement(tag), properties);
  made.append(...children);
  return made;
}

const keyEntry = (colour, text) => element("span", {}, element("i", { className: "swatch", style: `background: ${colour}` }), text);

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

async function unpack(index) {
  const details = JSON.parse($(`picture-${index}`).textContent);
  const packed = await fetch(`data:;base64,${details.arrays}`);
  const buffer = await new Response(packed.body.pipeThrough(new DecompressionStream("deflate"))).arrayBuffer();
  const macroblocks = details.rows * details.columns;
  let offset = 0;
  for (const [name, Type, length] of [
    ["motion", Float32Array, 4 * macroblocks], ["q", Float32Array, macroblocks], ["bits", Int32Array, macroblocks],
    ["gaps", Int32Array, details.levelCount], ["levels", Int16Array, details.levelCount],
    ["modes", Uint8Array, macroblocks], ["skipped", Uint8Array, macroblocks], ["fieldDct", Uint8Array, macroblocks],
  ]) {
    details[name] = new Type(buffer, offset, length);
    offset += details[name].byteLength;
  }
  await Promise.all(["frame", "prediction", "residual"].map((layer) => {
    details[layer] = element("img", { src: details[layer] });
    return details[layer].decode();
  }));
  return details;
}

/** One macroblock's levels: 16 lines of 16 for luma, then lines of 8 for Cb and for Cr. */
function levelsOf(details, address) {
  const levels = new Int16Array(256 + 16 * details.chromaLines);
  let place = -address * levels.length;
  for (let i = 0; i < details.levelCount && place < levels.length; i++) {
    place += details.gaps[i];
    if (place >= 0 && place < levels.length) levels[place] = details.levels[i];
  }
  return levels;
}
