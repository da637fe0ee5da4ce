
// The timeline: sizes and the buffer for a window of pictures, and under them the whole stream.

const AXIS = 62, FEWEST_SHOWN = 10, GRID_COLOUR = "#2a303b", LABEL_COLOUR = "#8d97a8", BUFFER_COLOUR = "#b79cff";
const view = { first: 0, span: Math.min(count, 120) };

const placeOf = (index) => orders[state.order].indexOf(index);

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

/** Calls `draw(x, width, indices)` for each picture, or for each pixel's pictures where they are narrower. */
function eachColumn(order, first, span, width, draw) {
  const columns = Math.min(span, Math.floor(width - AXIS)), step = (width - AXIS) / columns;
  for (let column = 0; column < columns; column++) {
    const [from, to] = [column, column + 1].map((edge) => first + Math.floor((edge * span) / columns));
    draw(AXIS + column * step, step, order.slice(from, to));
  }
}

function drawBars(context, first, span, width, bottom, height, most) {
  eachColumn(orders[state.order], first, span, width, (x, step, indices) => {
    const gap = step > 3 ? 1 : 0;
    const bars = [..."IPB"].map((type) => [type, (height * largest(indices.map((i) => (pictures.type[i] === type ? pictures.size[i] : 0)))) / most]);
    for (const [type, bar] of bars.sort((a, b) => b[1] - a[1])) {
      context.fillStyle = TYPE_COLOURS[type];
      if (bar) context.fillRect(x, bottom - Math.max(bar, 1), step - gap, Math.max(bar, 1));
    }
    context.fillStyle = "#fff";
    if (detailed.size < count && indices.some((i) => detailed.has(i))) context.fillRect(x, bottom + 2, step, 2);
  });
}

function drawRule(context, y, width, label) {
  context.fillStyle = GRID_COLOUR;
  context.fillRect(AXIS, y, width - AXIS, 1);
  context.fillStyle = LABEL_COLOUR;
  context.textAlign = "right";
  context.fillText(label, AXIS - 6, y + 4);
}

/** Each picture takes its bits out at once, and the channel then fills the buffer again: always in coding order. */
function drawBuffer(context, width, bottom, height) {
  const y = (bits) => bottom - (height * Math.max(bits, 0)) / stream.buffer.bits;
  drawRule(context, bottom - height, width, amount(stream.buffer.bits, "bit"));
  drawRule(context, bottom, width, "0");
  const line = new Path2D();
  context.fillStyle = TYPE_COLOURS.I;
  let last = AXIS;
  eachColumn(orders.coding, view.first, view.span, width, (x, step, indices) => {
    const after = smallest(indices.map((i) => pictures.buffer[i] - 8 * pictures.size[i]));
    last = x + step / 2;
    line.lineTo(last, y(largest(indices.map((i) => pictures.buffer[i]))));
    line.lineTo(last, y(after));
    if (after < 0) context.fillRect(x, bottom - 1, Math.max(step - 1, 1), 3);
  });
  context.strokeStyle = BUFFER_COLOUR;
  context.stroke(line);
  line.lineTo(last, bottom);
  line.lineTo(AXIS + (width - AXIS) / view.span / 2, bottom);
  context.fillStyle = `${BUFFER_COLOUR}22`;
  context.fill(line);
}

function drawSizes() {
  const [context, width, height] = surface($("sizes"));
  const shown = orders[state.order].slice(view.first, view.first + view.span);
  const most = largest(shown.map((i) => pictures.size[i])), step = (width - AXIS) / view.span;
  const top = 8, bottom = height - (stream.buffer ? 66 : 18), at = shown.indexOf(state.index);
  if (at >= 0) {
    context.fillStyle = "#ffffff30";
    context.fillRect(AXIS + at * step - 1, 0, Math.max(step + 1, 3), height - 15);
  }
  for (const share of [1, 0.5, 0]) drawRule(context, bottom - share * (bottom - top), width, share ? amount(most * share, "B") : "0");
  drawBars(context, view.first, view.span, width, bottom, bottom - top, most);
  if (stream.buffer) drawBuffer(context, width, height - 18, 34);

  const every = [1, 2, 5, 10].map((n) => n * 10 ** Math.floor(Math.log10(Math.max(60 / step, 1)))).find((n) => n * step >= 60);
  const numbers = state.order === "display" ? pictures.number : pictures.coding_number;
  context.fillStyle = LABEL_COLOUR;
  context.textAlign = "center";
  shown.forEach((index, i) => numbers[index] % every || context.fillText(numbers[index], AXIS + (i + 0.5) * step, height - 4));
}

function drawOverview() {
  const [context, width, height] = surface($("overview"));
  const step = (width - AXIS) / count, left = AXIS + view.first * step, span = Math.max(view.span * step, 3);
  context.globalAlpha = 0.6;
  drawBars(context, 0, count, width, height - 5, height - 7, largest(pictures.size));
  context.globalAlpha = 1;
  context.fillStyle = "#ffffff18";
  context.fillRect(left, 0, span, height);
  context.strokeStyle = LABEL_COLOUR;
  context.strokeRect(left + 0.5, 0.5, span - 1, height - 1);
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

function listenToTimeline(show) {
  for (const kind of ["pointerdown", "pointermove"]) {
    $("sizes").addEventListener(kind, (event) => {
      const index = orders[state.order][placeUnder(event, view.first, view.span)];
      event.target.title = `${pictures.type[index]} picture ${pictures.number[index]}: ${amount(pictures.size[index], "B")}`;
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
