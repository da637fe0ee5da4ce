
// What is drawn over the picture in lines. Each overlay gives its topic and the entries of its legend.

const INTRA_COLOUR = "#ff9a9a", OUTLINE = "#000b";
/** Canvas pixels that a block needs for the sign of its intra mode, and for the number of its reference. */
const ROOM_FOR_A_SIGN = 5, ROOM_FOR_A_REFERENCE = 34;

/** H.264's Table 8-2. `way` is that in which the neighbouring samples are copied into the block. */
const BLOCK_MODES = [
  { name: "vertical", way: [0, 1] }, { name: "horizontal", way: [1, 0] }, { name: "DC" },
  { name: "diagonal down-left", way: [-1, 1] }, { name: "diagonal down-right", way: [1, 1] },
  { name: "vertical-right", way: [1, 2] }, { name: "horizontal-down", way: [2, 1] },
  { name: "vertical-left", way: [-1, 2] }, { name: "horizontal-up", way: [2, -1] },
];
/** Table 8-4. */
const WHOLE_MODES = [...BLOCK_MODES.slice(0, 3), { name: "plane" }];

const intraModeOf = ({ width, intraMode }) => (width === 16 ? WHOLE_MODES : BLOCK_MODES)[intraMode];

function addArrow(path, x, y, dx, dy, longestHead) {
  const angle = Math.atan2(dy, dx), head = Math.min(longestHead, 0.5 * Math.hypot(dx, dy)), [endX, endY] = [x + dx, y + dy];
  path.moveTo(x, y);
  path.lineTo(endX, endY);
  path.moveTo(endX - head * Math.cos(angle - 0.5), endY - head * Math.sin(angle - 0.5));
  path.lineTo(endX, endY);
  path.lineTo(endX - head * Math.cos(angle + 0.5), endY - head * Math.sin(angle + 0.5));
}

/** With a dark edge, so that it shows on any picture. */
function strokeEdged(context, path, colour, weight) {
  for (const [strokeStyle, lineWidth] of [[OUTLINE, weight + Math.min(weight, 1.4)], [colour, weight]]) {
    Object.assign(context, { strokeStyle, lineWidth, lineCap: "round", lineJoin: "round" });
    context.stroke(path);
  }
}

function outlines(boxes) {
  const lines = new Path2D();
  for (const { x, y, width, height } of boxes) lines.rect(x, y, width, height);
  return lines;
}

function drawGrid(context, { place, boxes }) {
  Object.assign(context, { strokeStyle: "#ffffff90", lineWidth: clamp(place.sy / 2.5, 0.4, 2) });
  context.stroke(outlines(boxes));
  return ["Grid", note(`macroblocks of 16×16${state.details.isField.includes(1) ? "; a field's 16 lines are spread over 32" : ""}`)];
}

/** Each line has a dark twin beside it, so that it shows on white too. Both fade where they would hide the picture. */
function drawPartitions(context, { place, pieces }) {
  const lines = outlines(pieces), areas = new Map(), { sizes } = state.details;
  context.save();
  context.globalAlpha = clamp(place.sy / 3, 0.2, 0.6);
  for (const strokeStyle of ["#fff", "#000"]) {
    Object.assign(context, { strokeStyle, lineWidth: clamp(place.sy / 2, 0.4, 1) });
    context.stroke(lines);
    context.translate(context.lineWidth, context.lineWidth);
  }
  context.restore();
  for (let at = 0; at < sizes.length; at += 2) {
    const name = `${sizes[at]}×${sizes[at + 1]}`, area = sizes[at] * sizes[at + 1];
    areas.set(name, [area, (areas.get(name)?.[1] ?? 0) + area]);
  }
  const bySize = [...areas].sort(([, [a]], [, [b]]) => b - a);
  return ["Partitions", ...bySize.map(([name, [, total]]) => note(`${name}: ${percent(total / (256 * state.details.modes.length))}`))];
}

/** An arrow for a direction, a ring for DC, and a slanted square for a plane. */
function drawIntraSigns(context, pieces, weight) {
  const signs = new Path2D();
  for (const { partition, x, y, width, height } of pieces) {
    const { name, way } = intraModeOf(partition), [middleX, middleY, radius] = [x + width / 2, y + height / 2, Math.min(0.2 * width, 9)];
    if (way) {
      const reach = 0.62 / Math.hypot(...way), [dx, dy] = [way[0] * reach * width, way[1] * reach * height];
      addArrow(signs, middleX - dx / 2, middleY - dy / 2, dx, dy, Math.min(0.25 * width, 7));
    } else if (name === "DC") {
      signs.moveTo(middleX + radius, middleY);
      signs.arc(middleX, middleY, radius, 0, 2 * Math.PI);
    } else {
      signs.moveTo(middleX - radius, middleY);
      for (const [dx, dy] of [[0, -1], [1, 0], [0, 1], [-1, 0]]) signs.lineTo(middleX + dx * radius, middleY + dy * radius);
    }
  }
  strokeEdged(context, signs, INTRA_COLOUR, weight);
}

function drawIntra(context, { place, pieces }) {
  if (!state.details.intraModes.some((mode) => mode >= 0)) return null;
  const all = pieces.filter(({ partition }) => partition.intraMode >= 0), large = all.filter(({ width }) => width >= ROOM_FOR_A_SIGN);
  drawIntraSigns(context, large, clamp(place.sy / 2.5, 0.7, 1.5));
  const entries = [keyEntry(INTRA_COLOUR, "→ the way the neighbours' samples are copied"), note("○ DC: their mean"), note("◇ plane: a slope")];
  return ["Intra", ...entries, ...(large.length < all.length ? [note("zoom in for the smaller blocks")] : [])];
}

/** An arrow from the middle of each partition to the middle of its match, in the colour of the match's picture. */
function drawVectors(context, { place: { sx, sy }, pieces }) {
  const { referred } = state.details, weight = clamp(0.8 * sy, 0.6, 1.6);
  if (!referred.size) return null;
  const arrows = new Map([...referred.keys()].map((number) => [number, new Path2D()]));
  for (const { partition, x, y, width, height } of pieces) {
    for (const { dx, dy, reference } of partition.matches) {
      if (dx || dy || sy > 1) addArrow(arrows.get(reference), x + width / 2, y + height / 2, dx * sx || 0.01, dy * sy, 3.5 * weight);
    }
  }
  for (const [number, path] of arrows) strokeEdged(context, path, referred.get(number).colour, weight);
  for (const { partition, x, y, width, height } of pieces) {
    if (referred.size < 2 || Math.min(width, height) < ROOM_FOR_A_REFERENCE) continue;
    for (const { list, reference } of partition.matches) {
      const [at, align] = list ? [x + width - 3, "right"] : [x + 3, "left"];
      label(context, reference === NEVER_SHOWN ? "?" : reference, at, y + height - 4, referred.get(reference).colour, align);
    }
  }
  return ["Vectors", note("from each partition to its match in"), ...referenceKey()];
}

/** From the lowest to the topmost. */
const OVERLAYS = { partitions: drawPartitions, grid: drawGrid, intra: drawIntra, vectors: drawVectors };
