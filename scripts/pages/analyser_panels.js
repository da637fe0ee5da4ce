
// The words and numbers: of the stream, of the picture and of the macroblock.

function fillFacts(list, facts) {
  list.replaceChildren(...Object.entries(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, `${value}`)]));
}

function describeStream() {
  const scan = stream.field_order === "progressive" ? "progressive" : `interlaced, ${stream.field_order} field first`;
  $("facts").textContent = [
    stream.title, `${stream.width}×${stream.height}`, [...stream.chroma].join(":"), scan,
    `${+stream.fps.toFixed(3)} frames/s`, `${count} frames`, `${stream.duration.toFixed(2)} s`, amount(stream.bitrate, "bit/s"),
  ].join(" · ");
  const entries = Object.entries(stream.types).map(([type, sum]) =>
    keyEntry(TYPE_COLOURS[type], `${sum.count} ${type} of ${amount(sum.size / sum.count, "B")}`));
  if (stream.buffer) {
    const { bitrate, underflows } = stream.buffer;
    entries.push(keyEntry(BUFFER_COLOUR, `buffer at ${amount(bitrate, "bit/s")}${underflows ? `, ${underflows} underflows` : ""}`));
  }
  $("types").replaceChildren(...entries);
}

function describePicture() {
  const index = state.index, type = pictures.type[index], counts = pictures.macroblocks[index];
  const badge = element("span", { className: "badge", style: `background: ${TYPE_COLOURS[type]}` }, type);
  $("picture-title").replaceChildren(badge, `Picture ${pictures.number[index]}${state.details?.fieldPictures ? ", as two fields" : ""}`);
  fillFacts($("picture-facts"), {
    time: `${pictures.time[index].toFixed(3)} s`,
    "coded as": `no. ${pictures.coding_number[index]}`,
    size: `${pictures.size[index].toLocaleString("en")} B`,
    "mean q": pictures.q[index] ?? "–",
    "bits/pixel": ((8 * pictures.size[index]) / (stream.width * stream.height)).toFixed(3),
    buffer: stream.buffer ? `${Math.round((100 * pictures.buffer[index]) / stream.buffer.bits)}% full` : "–",
  });
  const total = counts.reduce((sum, each) => sum + each), present = [...MODES.keys()].filter((i) => counts[i]);
  $("shares").replaceChildren(
    element("div", { className: "stack" }, ...present.map((i) => element("i", { style: `flex: ${counts[i]}; background: ${MODE_COLOURS[i]}` }))),
    element("p", { className: "legend" }, ...present.map((i) => keyEntry(MODE_COLOURS[i], `${MODES[i]} ${+((100 * counts[i]) / total).toPrecision(2)}%`))),
  );
  $("absent").hidden = detailed.has(index);
  $("command").textContent = `halfpel inspect … --start ${pictures.time[index].toFixed(3)} --frames 50 --html …`;
}

function blockTable(name, levels, start, stride) {
  const rows = [...Array(8).keys()].map((row) => element("tr", {}, ...[...Array(8).keys()].map((column) => {
    const level = levels[start + row * stride + column], strength = Math.min(0.25 + Math.log2(Math.abs(level)) / 8, 0.85);
    const style = `background: rgb(${level > 0 ? "235 105 50" : "55 130 235"} / ${strength})`;
    return level ? element("td", { className: "level", style }, `${level}`) : element("td", {}, "·");
  })));
  return element("table", {}, element("caption", {}, name), ...rows);
}

function describeMacroblock() {
  const details = state.details, address = details ? state.macroblock : null;
  for (const part of ["macroblock-facts", "crops", "blocks"]) $(part).hidden = address === null;
  $("macroblock-title").textContent = "Click a macroblock to see its coefficients";
  if (address === null) return;

  const row = Math.floor(address / details.columns), column = address % details.columns, levels = levelsOf(details, address);
  const vector = (at) => (Number.isNaN(details.motion[at]) ? "–" : `${+details.motion[at].toFixed(2)}, ${+details.motion[at + 1].toFixed(2)}`);
  $("macroblock-title").textContent = `Macroblock in row ${row}, column ${column}${details.skipped[address] ? ": skipped" : ""}`;
  fillFacts($("macroblock-facts"), {
    mode: MODES[details.modes[address]], q: Number.isNaN(details.q[address]) ? "–" : details.q[address],
    forward: vector(4 * address), bits: details.bits[address],
    backward: vector(4 * address + 2), levels: levels.filter(Boolean).length,
  });
  // A field's macroblock lies on every second line of 32.
  const [top, step] = details.fieldPictures ? [32 * (row >> 1) + (row & 1), 2] : [16 * row, 1];
  for (const canvas of $("crops").querySelectorAll("canvas")) {
    const context = canvas.getContext("2d");
    context.clearRect(0, 0, 16, 16);
    for (let line = 0; line < 16; line++) context.drawImage(details[canvas.dataset.layer], 16 * column, top + line * step, 16, 1, 0, line, 16, 1);
  }
  const halves = details.fieldDct[address] ? [", even lines", ", odd lines"] : ["", ""];
  const tables = [0, 1, 2, 3].map((block) => blockTable(`Y${block}${halves[block >> 1]}`, levels, 128 * (block >> 1) + 8 * (block & 1), 16));
  for (let line = 0; line < details.chromaLines; line += 8) {
    tables.push(...["Cb", "Cr"].map((name, i) => blockTable(name, levels, 256 + 8 * (i * details.chromaLines + line), 8)));
  }
  $("blocks").replaceChildren(...tables);
}
