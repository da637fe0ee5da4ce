
// The picture with its overlays. It can be zoomed and dragged.

const RAMP = [[26, 16, 70], [106, 27, 129], [196, 60, 96], [247, 140, 40], [252, 245, 150]];
const HINT = "click a macroblock · scroll to zoom · ← → step";
const MOST_ZOOM = 16, ROOM_FOR_A_NUMBER = 30;
/** `x` and `y` are the point that is shown in the middle, as shares of the picture. */
const lens = { zoom: 1, x: 0.5, y: 0.5 };

function rampColour(share) {
  const at = clamp(share, 0, 1) * (RAMP.length - 1), low = Math.min(Math.floor(at), RAMP.length - 2);
  return `rgb(${RAMP[low].map((value, i) => Math.round(value + (RAMP[low + 1][i] - value) * (at - low)))})`;
}

/** Where the picture's corner is on the canvas, and the size of one of its pixels there. */
function placement() {
  const { width, height, aspect } = state.details, { clientWidth, clientHeight } = $("picture");
  const sy = lens.zoom * Math.min(clientWidth / (width * aspect), clientHeight / height), sx = sy * aspect;
  const [marginX, marginY] = [clientWidth / (width * sx), clientHeight / (height * sy)].map((share) => Math.min(share / 2, 0.5));
  lens.x = clamp(lens.x, marginX, 1 - marginX);
  lens.y = clamp(lens.y, marginY, 1 - marginY);
  return { left: clientWidth / 2 - lens.x * width * sx, top: clientHeight / 2 - lens.y * height * sy, sx, sy };
}

/** Calls `draw(address, x, y)` for each macroblock on the canvas. */
function eachVisible({ left, top, sx, sy }, draw) {
  const { rows, columns } = state.details, { clientWidth, clientHeight } = $("picture");
  for (let address = 0; address < rows * columns; address++) {
    const x = left + 16 * sx * (address % columns), y = top + 16 * sy * Math.floor(address / columns);
    if (x > -16 * sx && x < clientWidth && y > -16 * sy && y < clientHeight) draw(address, x, y);
  }
}

const shareOf = (details, address) => (details.skipped[address] ? SKIPPED : details.modes[address]);

/** The colour of each macroblock in the chosen map, and the map's key. */
function currentMap() {
  const details = state.details;
  if (state.map === "modes") {
    const present = MODES.flatMap((name, i) => (pictures.macroblocks[state.index][i] ? [keyEntry(MODE_COLOURS[i], name)] : []));
    return { colour: (address) => MODE_COLOURS[shareOf(details, address)], key: present, opacity: 0.5 };
  }
  const values = details[state.map], isBits = state.map === "bits";
  const low = isBits ? 0 : smallest(values), high = largest(values);
  const ramp = element("i", { className: "swatch ramp", style: `background: linear-gradient(90deg, ${RAMP.map((c) => `rgb(${c})`)})` });
  const colour = (address) => {
    const share = (values[address] - low) / (high - low || 1);
    return Number.isNaN(share) ? "#000" : rampColour(isBits ? Math.sqrt(share) : share);
  };
  return { colour, values, key: [element("span", {}, `${isBits ? "bits" : "q"} ${low}`, ramp, `${high}`)], opacity: 0.68 };
}

function drawMap(context, place, map) {
  const [width, height] = [16 * place.sx, 16 * place.sy], sharp = (at) => Math.round(at * devicePixelRatio) / devicePixelRatio;
  context.globalAlpha = map.opacity;
  eachVisible(place, (address, x, y) => {
    context.fillStyle = map.colour(address);
    context.fillRect(sharp(x), sharp(y), sharp(x + width) - sharp(x), sharp(y + height) - sharp(y));
  });
  context.globalAlpha = 1;
  if (!map.values || width < ROOM_FOR_A_NUMBER) return;
  Object.assign(context, { fillStyle: "#fff", strokeStyle: "#000a", lineWidth: 2.5, textAlign: "left" });
  eachVisible(place, (address, x, y) => {
    context.strokeText(map.values[address], x + 3, y + 12);
    context.fillText(map.values[address], x + 3, y + 12);
  });
}

function drawGrid(context, place) {
  const lines = new Path2D();
  eachVisible(place, (_, x, y) => lines.rect(x, y, 16 * place.sx, 16 * place.sy));
  Object.assign(context, { strokeStyle: "#ffffff50", lineWidth: 0.6 });
  context.stroke(lines);
}

/** An arrow from the middle of each macroblock to the middle of its match. */
function drawVectors(context, place) {
  const { sx, sy } = place, motion = state.details.motion, weight = clamp(sy, 0.7, 1.6);
  for (const direction of [1, 0]) {
    const arrows = new Path2D();
    eachVisible(place, (address, left, top) => {
      const dx = motion[4 * address + 2 * direction] * sx, dy = motion[4 * address + 2 * direction + 1] * sy;
      if (!dx && !dy) return;
      const x = left + 8 * sx + dx, y = top + 8 * sy + dy, angle = Math.atan2(dy, dx);
      const head = Math.min(3 * weight, 0.6 * Math.hypot(dx, dy));
      arrows.moveTo(x - dx, y - dy);
      arrows.lineTo(x, y);
      arrows.moveTo(x - head * Math.cos(angle - 0.5), y - head * Math.sin(angle - 0.5));
      arrows.lineTo(x, y);
      arrows.lineTo(x - head * Math.cos(angle + 0.5), y - head * Math.sin(angle + 0.5));
    });
    for (const [strokeStyle, lineWidth] of [["#000b", weight + 1.6], [DIRECTION_COLOURS[direction], weight]]) {
      Object.assign(context, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" });
      context.stroke(arrows);
    }
  }
}

/** The chosen macroblock, and in dashes the blocks that it is predicted from. */
function drawChoice(context, { left, top, sx, sy }) {
  const { columns, motion } = state.details, address = state.macroblock;
  const frame = (dx, dy, strokeStyle, lineWidth) => {
    Object.assign(context, { strokeStyle, lineWidth });
    context.strokeRect(left + (16 * (address % columns) + dx) * sx, top + (16 * Math.floor(address / columns) + dy) * sy, 16 * sx, 16 * sy);
  };
  context.setLineDash([4, 3]);
  DIRECTION_COLOURS.forEach((colour, i) => frame(motion[4 * address + 2 * i], motion[4 * address + 2 * i + 1], colour, 1.5));
  context.setLineDash([]);
  frame(0, 0, "#000", 4);
  frame(0, 0, "#fff", 2);
}

function drawPicture() {
  const [context] = surface($("picture")), details = state.details, key = [];
  if (details) {
    const place = placement(), area = [place.left, place.top, details.width * place.sx, details.height * place.sy];
    context.imageSmoothingEnabled = place.sy < 2.5;
    context.drawImage(details[state.layer], ...area);
    context.rect(...area);
    context.clip();
    if (state.layer === "residual") key.push(element("span", {}, `luma, ×${stream.residual_gain} around grey; intra as it is`));
    if (state.map) {
      const map = currentMap();
      drawMap(context, place, map);
      key.push(...map.key);
    }
    if (state.grid) drawGrid(context, place);
    if (state.vectors) {
      drawVectors(context, place);
      key.push(keyEntry(DIRECTION_COLOURS[0], "to the past"), keyEntry(DIRECTION_COLOURS[1], "to the future"));
    }
    if (state.macroblock !== null) drawChoice(context, place);
  }
  $("key").replaceChildren(...key);
}

function pixelUnder(event) {
  const { left, top, sx, sy } = placement();
  return [(event.offsetX - left) / sx, (event.offsetY - top) / sy];
}

function macroblockUnder(event) {
  const [x, y] = pixelUnder(event), { width, height, columns } = state.details;
  return x >= 0 && y >= 0 && x < width && y < height ? (y >> 4) * columns + (x >> 4) : null;
}

function listenToPicture(choose) {
  const canvas = $("picture");
  let travelled = 0;
  const drag = (dx, dy) => {
    const { sx, sy } = placement();
    lens.x -= dx / sx / state.details.width;
    lens.y -= dy / sy / state.details.height;
    drawPicture();
  };
  canvas.onpointerdown = () => (travelled = 0);
  canvas.onpointermove = (event) => {
    const details = state.details, address = details && macroblockUnder(event);
    $("pointer").textContent = address === null ? HINT
      : `${MODES[shareOf(details, address)]} · q ${details.q[address]} · ${details.bits[address]} bits`;
    if (!details || !event.buttons) return;
    travelled += Math.hypot(event.movementX, event.movementY);
    drag(event.movementX, event.movementY);
  };
  canvas.onpointerleave = () => ($("pointer").textContent = HINT);
  canvas.onclick = (event) => state.details && travelled < 4 && choose(macroblockUnder(event));
  canvas.onwheel = (event) => {
    event.preventDefault();
    if (!state.details) return;
    const [x, y] = pixelUnder(event);
    lens.zoom = clamp(lens.zoom * (event.deltaY > 0 ? 0.8 : 1.25), 1, MOST_ZOOM);
    const { left, top, sx, sy } = placement();
    drag(event.offsetX - left - x * sx, event.offsetY - top - y * sy);
  };
}
