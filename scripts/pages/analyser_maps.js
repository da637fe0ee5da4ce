
// The maps, which colour the picture. Each draws itself, and gives its topic and the entries of its legend.

const RAMP = [[26, 16, 70], [106, 27, 129], [196, 60, 96], [247, 140, 40], [252, 245, 150]];
const ROOM_FOR_A_NUMBER = 30;
const CODINGS = [
  ["frame", "#5aa9ff"], ["field", "#ffc24b"], ["field prediction", "#59d499"], ["field DCT", "#c39bff"], ["field prediction and DCT", "#ff6b6b"],
];

const rampOf = (colours) => element("i", { className: "swatch ramp", style: `background: linear-gradient(90deg, ${colours})` });
const shareOf = (details, address) => (details.skipped[address] ? SKIPPED : details.modes[address]);

function rampColour(share) {
  const at = clamp(share, 0, 1) * (RAMP.length - 1), low = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[low].map((value, i) => Math.round(value + (RAMP[low + 1][i] - value) * (at - low)))})`;
}

function tint(context, boxes, opacity, colourOf) {
  const sharp = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
  context.globalAlpha = opacity;
  for (const box of boxes) {
    const { x, y, width, height } = box;
    context.fillStyle = colourOf(box);
    context.fillRect(sharp(x), sharp(y), sharp(x + width) - sharp(x), sharp(y + height) - sharp(y));
  }
  context.globalAlpha = 1;
}

function label(context, text, x, y, fillStyle = "#fff", textAlign = "left") {
  Object.assign(context, { fillStyle, textAlign, strokeStyle: "#000c", lineWidth: 2.5, lineJoin: "round" });
  context.strokeText(text, x, y);
  context.fillText(text, x, y);
}

/** `kinds` are pairs of a name and a colour, and `kindOf` gives a macroblock's place among them. */
function drawKinds(context, boxes, kinds, kindOf) {
  tint(context, boxes, 0.5, ({ address }) => kinds[kindOf(address)][1]);
  const present = new Set(range(state.details.modes.length).map(kindOf));
  return kinds.flatMap(([name, colour], kind) => (present.has(kind) ? [keyEntry(colour, name)] : []));
}

/** `bend` spreads the colours over the values. Lost macroblocks have no value, and keep their own colour. Transparent ones may have none. */
function drawValues(context, all, values, least, bend = (share) => share) {
  const { modes } = state.details, isBlank = (address) => modes[address] === TRANSPARENT && Number.isNaN(values?.[address]);
  const hasValue = (address) => modes[address] !== LOST && !isBlank(address), known = values?.filter((_, address) => hasValue(address));
  const boxes = all.filter(({ address }) => !isBlank(address));
  if (!known || known.some(Number.isNaN)) return [note("this kind of picture does not tell")];
  const low = least ?? smallest(known), high = largest(known);
  tint(context, boxes, 0.68, ({ address }) => (hasValue(address) ? rampColour(bend((values[address] - low) / (high - low || 1))) : MODE_COLOURS[LOST]));
  for (const { address, x, y, width } of boxes) if (width >= ROOM_FOR_A_NUMBER && hasValue(address)) label(context, plain(values[address]), x + 3, y + 12);
  const scale = low === high ? keyEntry(rampColour(0), `${plain(low)} everywhere`) : element("span", {}, plain(low), rampOf(RAMP.map((c) => `rgb(${c})`)), plain(high));
  return [...(known.length ? [scale] : []), ...(modes.includes(LOST) ? [keyEntry(MODE_COLOURS[LOST], "lost")] : [])];
}

function referenceName(number) {
  if (number === NEVER_SHOWN) return "a picture that is not shown";
  return number === pictures.number[state.index] ? "its own first field" : `picture ${number}`;
}

const referenceKey = () => [...state.details.referred].map(([number, { colour }]) => keyEntry(colour, referenceName(number)));

/** A partition that has two references shows one in each half. */
function drawReferenceMap(context, _, pieces) {
  const halves = pieces.flatMap((piece) => piece.partition.matches.map(({ reference }, i, { length }) =>
    ({ ...piece, x: piece.x + (i * piece.width) / length, width: piece.width / length, reference })));
  tint(context, halves, 0.6, ({ reference }) => state.details.referred.get(reference).colour);
  const entries = referenceKey();
  return ["References", ...(entries.length ? [...entries, note("two colours: a mix of both; none: intra")] : [note("none: nothing here is predicted from another picture")])];
}

function codingOf(address) {
  const { isField, fieldMotion, fieldDct } = state.details, parts = fieldMotion[address] + 2 * fieldDct[address];
  return isField[address] ? 1 : parts && parts + 1;
}

const MAPS = {
  modes: (context, boxes) => {
    const kinds = MODES.map((name, i) => [name, MODE_COLOURS[i]]);
    return ["Modes", ...drawKinds(context, boxes, kinds, (address) => shareOf(state.details, address)), note("forward is from an earlier picture")];
  },
  references: drawReferenceMap,
  q: (context, boxes) => [TERMS.q, ...drawValues(context, boxes, state.details.q), note("higher is coarser")],
  bits: (context, boxes) => ["Bits", ...drawValues(context, boxes, state.details.bits, 0, Math.sqrt), note("in each macroblock")],
  shapeBits: (context, boxes) => ["Shape bits", ...drawValues(context, boxes, state.details.shapeBits, 0, Math.sqrt), note("in each macroblock")],
  fields: (context, boxes) => ["Coded as", ...drawKinds(context, boxes, CODINGS, codingOf)],
};
