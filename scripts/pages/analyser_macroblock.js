
// The chosen macroblock: its facts, its partitions, and its levels or residual.

function blockTable(name, plane, top, left, isQuartered) {
  const rows = plane.slice(top, top + 8).map((line) => element("tr", {}, ...line.slice(left, left + 8).map((value) => {
    const strength = Math.min(0.25 + Math.log2(Math.abs(value)) / 8, 0.85);
    const style = `background: rgb(${value > 0 ? "235 105 50" : "55 130 235"} / ${strength})`;
    return value ? element("td", { className: "level", style }, `${value}`) : element("td", {}, value === null ? "" : "·");
  })));
  return element("table", { className: isQuartered ? "quartered" : "" }, element("caption", {}, name), ...rows);
}

/** In tables of 8x8. Lines part those that hold the levels of four transforms. */
function describeNumbers(details, address, levels) {
  const areLevels = state.numbers === "levels", [luma, ...chroma] = areLevels ? levels : samplesOf(details, address);
  const halves = areLevels && details.fieldDct[address] ? [", even lines", ", odd lines"] : ["", ""];
  const tables = range(luma ? 4 : 0).map((block) =>
    blockTable(`Y${block}${halves[block >> 1]}`, luma, 8 * (block >> 1), 8 * (block & 1), areLevels && details.transforms[address] === 4));
  for (let top = 0; top < chroma[0]?.length; top += 8) {
    for (let left = 0; left < chroma[0][0].length; left += 8) {
      tables.push(...chroma.map((plane, i) => blockTable(["Cb", "Cr"][i], plane, top, left, areLevels && TERMS.chromaTransform === 4)));
    }
  }
  $("blocks").replaceChildren(...tables);
  $("numbers-note").textContent = !areLevels ? "to the prediction" : luma ? "DC at the top left" : "it has none";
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
  const inter = partitions.flatMap((each) => each.matches.map(({ list, dx, dy, reference, field }) =>
    tableRow("td", where(each), TERMS.lists[list], `${dx}, ${dy}`, referenceLink(reference, `${shortName(reference)} ${field ?? ""}`.trim()))));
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
  const partitions = partitionsOf(details, address), isPcm = TERMS.predictsIntra && details.modes[address] === INTRA && !intraModeOf(partitions[0]);
  const sent = levels.flat(2).filter(Boolean).length, side = details.transforms[address];
  $("macroblock-title").textContent = `Macroblock in row ${row}, column ${column}${field ? `, ${field} field` : ""}${details.skipped[address] ? ": skipped" : ""}`;
  fillFacts($("macroblock-facts"), {
    mode: isPcm ? "intra, raw samples" : MODES[details.modes[address]], [TERMS.q]: plain(details.q[address]),
    "first pixel": `${left}, ${top}`, bits: plain(details.bits?.[address]),
    ...(details.shapeBits && { "for shape": details.shapeBits[address] }),
    transform: sent ? `${side}×${side}` : "–", levels: sent,
  });
  drawCrops(details, address);
  describePartitions(partitions);
  describeNumbers(details, address, levels);
}
