
// The picture, and where its macroblocks are on the canvas. It can be zoomed and dragged.

const HINT = "click a macroblock, or Shift and the arrows · scroll or + − to zoom · ← → step";
/** Canvas pixels to one of the picture. */
const MOST_SCALE = 24;
/** `x` and `y` are the point that is shown in the middle, as shares of the picture. */
const lens = { zoom: 1, x: 0.5, y: 0.5 };

/** Where the picture's corner is on the canvas, and the size of one of its pixels there. */
function placement() {
  const { width, height, aspect } = state.details, { clientWidth, clientHeight } = $("picture");
  const fit = Math.min(clientWidth / (width * aspect), clientHeight / height);
  lens.zoom = clamp(lens.zoom, 1, Math.max(MOST_SCALE / fit, 1));
  const sy = lens.zoom * fit, sx = sy * aspect;
  const [marginX, marginY] = [clientWidth / (width * sx), clientHeight / (height * sy)].map((share) => Math.min(share / 2, 0.5));
  lens.x = clamp(lens.x, marginX, 1 - marginX);
  lens.y = clamp(lens.y, marginY, 1 - marginY);
  return { left: clientWidth / 2 - lens.x * width * sx, top: clientHeight / 2 - lens.y * height * sy, sx, sy };
}

/** A macroblock on the canvas. That of a field covers its whole pair, since its lines are spread over it. */
function boxOf(place, address) {
  const { left, top, step } = linesOf(state.details, address), first = fieldOf(state.details, address) === "bottom" ? top - 1 : top;
  return { address, x: place.left + left * place.sx, y: place.top + first * place.sy, width: 16 * place.sx, height: 16 * step * place.sy };
}

/** The macroblocks on the canvas. Of the two fields that share a pair's area, only the chosen one's. */
function visibleBoxes(place) {
  const { clientWidth, clientHeight } = $("picture"), details = state.details;
  return range(details.modes.length)
    .filter((address) => (fieldOf(details, address) ?? state.field) === state.field)
    .map((address) => boxOf(place, address))
    .filter(({ x, y, width, height }) => x + width > 0 && x < clientWidth && y + height > 0 && y < clientHeight);
}

/** The partitions of a macroblock that is drawn in `box`, each with its own place there. */
function piecesOf(box) {
  const [across, down] = [box.width / 16, box.height / 16];
  return partitionsOf(state.details, box.address).filter(({ field }) => (field ?? state.field) === state.field).map((partition) => ({
    partition, x: box.x + partition.x * across, width: partition.width * across,
    ...(partition.field ? { y: box.y, height: box.height } : { y: box.y + partition.y * down, height: partition.height * down }),
  }));
}

/** The chosen field of an image, with each line twice. */
function fieldImage(image) {
  const { width, height } = state.details, canvas = element("canvas", { width, height }), context = canvas.getContext("2d");
  context.imageSmoothingEnabled = false;
  for (let y = 0; y < height; y += 2) context.drawImage(image, 0, Math.min(y + FIELDS.indexOf(state.field), height - 1), width, 1, 0, y, width, 2);
  return canvas;
}

function currentImage() {
  const details = state.details, image = imageOf(details, state.layer);
  return state.alone && !$("fields").hidden ? (details[`${state.layer} ${state.field}`] ??= fieldImage(image)) : image;
}

/** The chosen macroblock, and in dashes the blocks that its partitions are predicted from. */
function drawChoice(context, place) {
  const box = boxOf(place, state.macroblock);
  context.setLineDash([4, 3]);
  for (const { partition, x, y, width, height } of piecesOf(box)) {
    for (const { dx, dy, reference } of partition.matches) {
      Object.assign(context, { strokeStyle: state.details.referred.get(reference).colour, lineWidth: 1.5 });
      context.strokeRect(x + dx * place.sx, y + dy * place.sy, width, height);
    }
  }
  context.setLineDash([]);
  for (const [strokeStyle, lineWidth] of [["#000", 4], ["#fff", 2]]) {
    Object.assign(context, { strokeStyle, lineWidth });
    context.strokeRect(box.x, box.y, box.width, box.height);
  }
}

function layerKey() {
  if (state.layer === "frame") return [];
  if (state.layer === "shape") return [["Shape", element("span", {}, "transparent", rampOf(["#000", "#fff"]), "opaque"), note("the macroblocks cover only the object's rectangle")]];
  if (state.layer === "prediction") {
    const intra = TERMS.predictsIntra ? "intra blocks from their neighbours" : "intra blocks are black, since nothing predicts them";
    return [["Prediction", note(`what the decoder has before it adds the residual; ${intra}`)]];
  }
  const intra = TERMS.predictsIntra ? [] : [note("intra blocks add the picture itself, and are drawn as they are")];
  const unit = Math.round(128 / RESIDUAL_GAIN) * 2 ** (partAt[state.index].bit_depth - 8);
  return [["Residual", element("span", {}, `luma added: −${unit}`, rampOf(["#000", "#fff"]), `+${unit}`), note("grey adds nothing"), ...intra]];
}

function drawPicture() {
  const [context] = surface($("picture")), details = state.details, keys = [];
  if (details) {
    const place = placement(), area = [place.left, place.top, details.width * place.sx, details.height * place.sy];
    context.imageSmoothingEnabled = place.sy < 2.5;
    context.drawImage(currentImage(), ...area);
    context.rect(...area);
    context.clip();
    const boxes = visibleBoxes(place), pieces = boxes.flatMap(piecesOf);
    keys.push(...layerKey());
    if (state.map) keys.push(MAPS[state.map](context, boxes, pieces));
    const overlays = Object.keys(OVERLAYS).filter((name) => state[name]);
    keys.push(...overlays.map((name) => OVERLAYS[name](context, { place, boxes, pieces })).reverse());
    if (state.macroblock !== null) drawChoice(context, place);
  }
  $("key").replaceChildren(...keys.filter(Boolean).map(([topic, ...entries]) =>
    element("p", { className: "legend" }, element("span", { className: "topic" }, topic), ...entries)));
}

/** A large picture takes longer to draw than keys and the mouse take to repeat, so changes share a drawing. */
let isDrawingDue = false;
function redrawPicture() {
  if (isDrawingDue) return;
  isDrawingDue = true;
  requestAnimationFrame(() => {
    isDrawingDue = false;
    drawPicture();
  });
}

function pixelUnder(event) {
  const { left, top, sx, sy } = placement();
  return [(event.offsetX - left) / sx, (event.offsetY - top) / sy];
}

function macroblockAt(x, y) {
  const { width, height, rows, columns, offset, isField } = state.details;
  if (x < 0 || y < 0 || x >= width || y >= height) return null;
  const row = (y + offset[1]) >> 4, column = (x + offset[0]) >> 4;
  if (row < 0 || column < 0 || row >= rows || column >= columns) return null;
  return (isField[row * columns + column] ? (row & ~1) + FIELDS.indexOf(state.field) : row) * columns + column;
}

const macroblockInTheMiddle = () => macroblockAt(lens.x * state.details.width, lens.y * state.details.height) ?? 0;

function pan(dx, dy) {
  const { sx, sy } = placement();
  lens.x -= dx / sx / state.details.width;
  lens.y -= dy / sy / state.details.height;
}

/** Moves the picture as little as will bring the chosen macroblock into view, or else puts it in the middle. */
function revealMacroblock(isCentred = false) {
  const { x, y, width, height } = boxOf(placement(), state.macroblock), { clientWidth, clientHeight } = $("picture");
  const shift = (at, size, room) => (isCentred ? (room - size) / 2 : clamp(at, 0, room - size)) - at;
  pan(shift(x, width, clientWidth), shift(y, height, clientHeight));
}

function zoomPicture(factor) {
  if (!state.details) return;
  lens.zoom *= factor;
  if (state.macroblock !== null) revealMacroblock(true);
  redrawPicture();
}

function describeUnder(event) {
  const details = state.details, address = details && macroblockAt(...pixelUnder(event));
  if (address === null) return HINT;
  const inside = ({ x, y, width, height }) => event.offsetX >= x && event.offsetX < x + width && event.offsetY >= y && event.offsetY < y + height;
  const partition = piecesOf(boxOf(placement(), address)).find(inside)?.partition;
  if ([LOST, TRANSPARENT].includes(details.modes[address]) || !partition) return MODES[details.modes[address]];
  const matches = partition.matches.map(({ dx, dy, reference, field }) => `(${dx}, ${dy}) to ${referenceName(reference)}${field ? `, ${field} field` : ""}`);
  return [
    MODES[shareOf(details, address)], `${partition.width}×${partition.height}`, ...matches, intraModeOf(partition)?.name,
    `${TERMS.q} ${plain(details.q[address])}`, details.bits && counted(details.bits[address], "bit"),
  ].filter(Boolean).join(" · ");
}

function listenToPicture(choose) {
  const canvas = $("picture");
  let travelled = 0;
  canvas.onpointerdown = () => (travelled = 0);
  // A click gives it no focus, so that the arrows go on stepping through the pictures.
  canvas.onmousedown = (event) => {
    event.preventDefault();
    document.activeElement.blur();
  };
  canvas.onpointermove = (event) => {
    $("pointer").textContent = describeUnder(event);
    if (!state.details || !event.buttons) return;
    travelled += Math.hypot(event.movementX, event.movementY);
    pan(event.movementX, event.movementY);
    redrawPicture();
  };
  canvas.onpointerleave = () => ($("pointer").textContent = HINT);
  canvas.onclick = (event) => state.details && travelled < 4 && choose(macroblockAt(...pixelUnder(event)));
  canvas.onwheel = (event) => {
    event.preventDefault();
    if (!state.details) return;
    const [x, y] = pixelUnder(event);
    lens.zoom *= event.deltaY > 0 ? 0.8 : 1.25;
    const { left, top, sx, sy } = placement();
    pan(event.offsetX - left - x * sx, event.offsetY - top - y * sy);
    redrawPicture();
  };
}
