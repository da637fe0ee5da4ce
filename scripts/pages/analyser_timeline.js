
// The timeline: sizes, troubles and the buffer for a window of pictures, and under them the whole stream.

const AXIS = 62, FEWEST_SHOWN = 10, GRID_COLOUR = "#2a303b", LABEL_COLOUR = "#98a2b3", BUFFER_COLOUR = "#b79cff";
/** From the top of the canvas: the marks of troubles, the bars, the references, and the buffer. */
const MARKS_HEIGHT = 12, BARS_TOP = 16, BARS_BOTTOM = 70, BUFFER_TOP = 88, BUFFER_BOTTOM = 120;
const view = { first: 0, span: Math.min(count, 120) };

const places = { display: inDisplayOrder, coding: [] };
orders.coding.forEach((index, place) => (places.coding[index] = place));
const placeOf = (index) => places[state.order][index];

function moveView(first, span = view.span) {
  view.span = clamp(Math.round(span), Math.min(FEWEST_SHOWN, count), count);
  view.first = clamp(Math.round(first), 0, count - view.span);
  drawTimeline();
}

function zoomView(factor, around = placeOf(state.index)) {
  moveView(around - (around - view.first) * factor, view.span * factor);
}

function revealCurrent() {
  const place = placeOf(state.index);
  moveView(place < view.first || place >= view.first + view.span ? place - view.span / 2 : view.first);
}

/** A column for each picture, or for each pixel's pictures where they are narrower. */
function columnsOf(first, span, width) {
  const length = clamp(Math.floor(width - AXIS), 1, span), step = (width - AXIS) / length;
  return range(length).map((column) => {
    const [from, to] = [column, column + 1].map((edge) => first + Math.floor((edge * span) / length));
    return { x: AXIS + column * step, step, width: step > 3 ? step - 1 : step, indices: orders[state.order].slice(from, to) };
  });
}

function drawBars(context, columns, bottom, height, most) {
  for (const { x, step, width, indices } of columns) {
    const bars = [..."IPB"].map((type) => [type, (height * largest(indices.map((i) => (pictures.type[i] === type ? pictures.size[i] : 0)))) / most]);
    for (const [type, bar] of bars.sort((a, b) => b[1] - a[1])) {
      context.fillStyle = TYPE_COLOURS[type];
      if (bar) context.fillRect(x, bottom - Math.max(bar, 1), width, Math.max(bar, 1));
    }
    context.fillStyle = "#fff";
    if (detailed.size < count && indices.some((i) => detailed.has(i))) context.fillRect(x, bottom + 2, step, 2);
  }
}

/** A column's troubles share its mark, which is wide enough to be seen among any number of pictures. */
function drawTroubles(context, columns, height, bottom) {
  for (const { x, width, indices } of columns) {
    const found = TROUBLES.filter(({ has }) => indices.some(has)), wide = Math.max(width, 2);
    found.forEach(({ colour }, i) => {
      context.fillStyle = `${colour}28`;
      context.fillRect(x, height, width, bottom - height);
      context.fillStyle = colour;
      context.fillRect(x, (i * height) / found.length, wide, height / found.length - 1);
    });
  }
}

function drawJoins(context, first, span, width, height) {
  context.fillStyle = "#dde3ec";
  for (const part of stream.parts.slice(1)) {
    const x = AXIS + ((indexOf(part.first) - first) * (width - AXIS)) / span;
    if (x >= AXIS && x < width) for (let y = 0; y < height; y += 6) context.fillRect(x - 1, y, 1, 3);
  }
}

function drawRule(context, y, width, label) {
  context.fillStyle = GRID_COLOUR;
  context.fillRect(AXIS, y, width - AXIS, 1);
  context.fillStyle = LABEL_COLOUR;
  context.textAlign = "right";
  context.fillText(label, AXIS - 6, y + 4);
}

/** Under each picture, in either order: how full the buffer is before the picture leaves it, and after. */
function drawBuffer(context, columns, width) {
  const y = (share) => BUFFER_BOTTOM - (BUFFER_BOTTOM - BUFFER_TOP) * Math.max(share, 0);
  drawRule(context, BUFFER_TOP, width, "full");
  drawRule(context, BUFFER_BOTTOM, width, "empty");
  for (const { x, width: wide, indices } of columns) {
    const known = indices.filter((i) => pictures.buffer[i] !== null);
    if (!known.length) continue;
    const before = y(largest(known.map((i) => pictures.buffer[i] / partAt[i].buffer.bits)));
    const after = y(smallest(known.map((i) => (pictures.buffer[i] - 8 * pictures.size[i]) / partAt[i].buffer.bits)));
    context.fillStyle = `${BUFFER_COLOUR}40`;
    context.fillRect(x, after, wide, BUFFER_BOTTOM - after);
    context.fillStyle = BUFFER_COLOUR;
    context.fillRect(x, before, wide, Math.max(after - before, 1));
  }
}

/** A bow from the current picture to each that it is predicted from. */
function drawReferences(context, width) {
  const middle = (index) => AXIS + ((placeOf(index) - view.first + 0.5) * (width - AXIS)) / view.span, y = BARS_BOTTOM + 3;
  context.save();
  context.rect(AXIS, 0, width, BUFFER_TOP);
  context.clip();
  for (const [number, { colour }] of state.details?.referred ?? []) {
    if (!isOnPage(number)) continue;
    const [from, to] = [middle(state.index), middle(indexOf(number))], bow = new Path2D();
    bow.moveTo(from, y);
    bow.bezierCurveTo(from, y + 11, to, y + 11, to, y);
    bow.arc(to, y + 1, 1.5, 0, 2 * Math.PI);
    Object.assign(context, { strokeStyle: colour, lineWidth: 1.5 });
    context.stroke(bow);
  }
  context.restore();
}

function drawNumbers(context, shown, step, y) {
  const every = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(Math.max(60 / step, 1)))).find((n) => n * step >= 60);
  const numbers = state.order === "display" ? pictures.number : pictures.coding_number;
  context.fillStyle = LABEL_COLOUR;
  context.textAlign = "center";
  shown.forEach((index, i) => numbers[index] % every || context.fillText(numbers[index], AXIS + (i + 0.5) * step, y));
}

function drawSizes() {
  const [context, width, height] = surface($("sizes")), columns = columnsOf(view.first, view.span, width);
  const shown = orders[state.order].slice(view.first, view.first + view.span), at = shown.indexOf(state.index);
  const most = Math.max(largest(shown.map((i) => pictures.size[i])), 1), step = (width - AXIS) / view.span;
  if (at >= 0) {
    context.fillStyle = "#ffffff30";
    context.fillRect(AXIS + at * step - 1, 0, Math.max(step + 1, 3), height - 15);
  }
  for (const share of [1, 0.5, 0]) drawRule(context, BARS_BOTTOM - share * (BARS_BOTTOM - BARS_TOP), width, share ? amount(most * share, "B") : "0");
  drawTroubles(context, columns, MARKS_HEIGHT, BARS_BOTTOM);
  drawBars(context, columns, BARS_BOTTOM, BARS_BOTTOM - BARS_TOP, most);
  if (stream.buffer) drawBuffer(context, columns, width);
  drawJoins(context, view.first, view.span, width, height - 15);
  drawNumbers(context, shown, step, height - 3);
  drawReferences(context, width);
}

function drawOverview() {
  const [context, width, height] = surface($("overview")), columns = columnsOf(0, count, width);
  const step = (width - AXIS) / count, left = AXIS + view.first * step, span = Math.max(view.span * step, 3);
  context.globalAlpha = 0.6;
  drawBars(context, columns, height - 5, height - 7, Math.max(largest(pictures.size), 1));
  context.globalAlpha = 1;
  context.fillStyle = "#ffffff18";
  context.fillRect(left, 0, span, height);
  context.strokeStyle = LABEL_COLOUR;
  context.strokeRect(left + 0.5, 0.5, span - 1, height - 1);
  drawTroubles(context, columns, MARKS_HEIGHT - 3, MARKS_HEIGHT - 3);
  drawJoins(context, 0, count, width, height);
  context.fillStyle = LABEL_COLOUR;
  context.textAlign = "right";
  context.fillText("all", AXIS - 6, height - 9);
}

function drawTimeline() {
  drawSizes();
  drawOverview();
}

function placeUnder(event, first, span) {
  const share = (event.offsetX - AXIS) / (event.target.clientWidth - AXIS);
  return first + clamp(Math.floor(share * span), 0, span - 1);
}

function captionOf(index) {
  const troubles = TROUBLES.filter(({ has }) => has(index)).map(({ name }) => `, ${name}`).join("");
  return `${pictures.lost[index] ? "" : `${pictures.type[index]} `}picture ${pictures.number[index]}: ${amount(pictures.size[index], "B")}${troubles}`;
}

function listenToTimeline(show) {
  for (const kind of ["pointerdown", "pointermove"]) {
    $("sizes").addEventListener(kind, (event) => {
      const index = orders[state.order][placeUnder(event, view.first, view.span)];
      event.target.title = captionOf(index);
      if (event.buttons) show(index);
    });
    $("overview").addEventListener(kind, (event) => event.buttons && moveView(placeUnder(event, 0, count) - view.span / 2));
  }
  $("sizes").addEventListener("wheel", (event) => {
    event.preventDefault();
    if (Math.abs(event.deltaX) > Math.abs(event.deltaY)) moveView(view.first + (event.deltaX * view.span) / 300);
    else zoomView(event.deltaY > 0 ? 1.25 : 0.8, placeUnder(event, view.first, view.span));
  });
  $("wider").onclick = () => zoomView(2);
  $("closer").onclick = () => zoomView(0.5);
}
