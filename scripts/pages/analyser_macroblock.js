
// The chosen macroblock: its facts, its partitions, and its levels or residual.

function blockTable(name, values, start, stride, className) {
  const rows = range(8).map((row) => element("tr", {}, ...range(8).map((column) => {
    const value = values[start + row * stride + column], strength = Math.min(0.25 + Math.log2(Math.abs(value)) / 8, 0.85);
    const style = `background: rgb(${value > 0 ? "235 105 50" : "55 130 235"} / ${strength})`;
    return value ? element("td", { className: "level", style }, `${value}`) : element("td", {}, value === null ? "" : "·");
  })));
  return element("table", { className }, element("caption", {}, name), ...rows);
}

function describeNumbers(details, address, levels) {
  const areLevels = state.numbers === "levels", values = areLevels ? levels : samplesOf(details, address);
  const halves = areLevels && details.fieldDct[address] ? [", even lines", ", odd lines"] : ["", ""];
  const [luma, chroma] = [false, TERMS.predictsIntra].map((isSmall) => (areLevels && isSmall ? "quartered" : ""));
  const tables = range(4).map((block) => blockTable(`Y${block}${halves[block >> 1]}`, values, 128 * (block >> 1) + 8 * (block & 1), 16, luma));
  for (let line = 0; line < details.chromaLines && partAt[state.index].chroma !== "400"; line += 8) {
    tables.push(...["Cb", "Cr"].map((name, i) => blockTable(name, values, 256 + 8 * (i * details.chromaLines + line), 8, chroma)));
  }
  $("blocks").replaceChildren(...tables);
  $("numbers-note").textContent = areLevels ? "DC at the top left" : "to the prediction";
}

/** The macroblock's own 16 lines of each image. The prediction also shows how it was made. */
function drawCrops(details, address) {
  const { left, top, step } = linesOf(details, address);
  for (const canvas of $("crops").querySelectorAll("canvas")) {
    const [context, width, height] = surface(canvas), image = imageOf(details, canvas.dataset.layer);
    context.imageSmoothingEnabled = false;
    for (const line of range(16)) context.drawImage(image, left, top + line * step, 16, 1, 0, (line * height) / 16, width, height / 16);
    if (canvas.dataset.layer !== "prediction") continue;
    const pieces = piecesOf({ address, x: 0, y: 0, width, height });
    strokeEdged(context, outlines(pieces), "#fffc", 0.8);
    drawIntraSigns(context, pieces.filter(({ partition }) => partition.intraMode >= 0), 1.2);
  }
}

const tableRow = (tag, ...cells) => element("tr", {}, ...cells.map((cell) => element(tag, {}, cell)));

function describePartitions(partitions) {
  const where = ({ x, y, width, height, field }) => (field ? `${field} field` : `${width}×${height} at ${x}, ${y}`);
  const intra = partitions.filter(intraModeOf).map((each) => tableRow("td", where(each), `${each.intraMode}: ${intraModeOf(each).name}`));
  const inter = partitions.flatMap((each) => each.matches.map(({ list, dx, dy, reference }) =>
    tableRow("td", where(each), TERMS.lists[list], `${dx}, ${dy}`, referenceLink(reference, shortName(reference)))));
  const head = intra.length ? tableRow("th", "block", "intra mode") : tableRow("th", "partition", "", "vector, pixels", "picture");
  $("partitions").replaceChildren(...(intra.length || inter.length ? [head, ...intra, ...inter] : []));
}

function describeMacroblock() {
  const details = state.details, address = details ? state.macroblock : null;
  $("macroblock-body").hidden = address === null;
  $("macroblock-title").textContent = details ? "Click a macroblock to see how it is coded" : "This page lacks the picture's macroblocks";
  if (address === null) return;

  const row = Math.floor(address / details.columns), column = address % details.columns, field = fieldOf(details, address);
  const levels = levelsOf(details, address), { left, top } = linesOf(details, address);
  $("macroblock-title").textContent = `Macroblock in row ${row}, column ${column}${field ? `, ${field} field` : ""}${details.skipped[address] ? ": skipped" : ""}`;
  fillFacts($("macroblock-facts"), {
    mode: MODES[details.modes[address]], [TERMS.q]: plain(details.q[address]),
    "first pixel": `${left}, ${top}`, bits: details.bits[address],
    levels: levels.filter(Boolean).length,
  });
  drawCrops(details, address);
  describePartitions(partitionsOf(details, address));
  describeNumbers(details, address, levels);
}
