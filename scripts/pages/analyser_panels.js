
// The words and numbers of the stream and of the picture.

const PICTURES_TO_ASK_FOR = 50, MOST_LIST_LINES = 4;

function fillFacts(list, facts) {
  list.replaceChildren(...Object.entries(facts).flatMap(([name, value]) => [element("dt", {}, name), element("dd", {}, `${value}`)]));
}

const totalsOf = ({ frames, duration, bitrate }) => [counted(frames, "frame"), `${duration.toFixed(2)} s`, amount(bitrate, "bit/s")];
const spanOf = (first, last) => (first === last ? `${first}` : `${first}–${last}`);

/** Of the part that the current picture is in. */
function describePart() {
  const part = partAt[state.index], { length } = stream.parts, facts = [...part.words, ...totalsOf(part)].join(" · ");
  $("facts").textContent = length > 1 ? `Part ${stream.parts.indexOf(part) + 1} of ${length}: ${facts}` : facts;
  $("parts").value = indexOf(part.first);
}

/** A list in which the arrow keys or a click go to a picture. `lines` are pairs of an index and a text. */
function fillList(id, title, lines) {
  $(id).parentNode.hidden = false;
  $(`${id}-title`).textContent = title;
  $(id).size = clamp(lines.length, 2, MOST_LIST_LINES);
  for (const [index, text] of lines) $(id).append(element("option", { value: index }, text));
}

function listParts() {
  fillList("parts", `${stream.parts.length} parts: ${totalsOf(stream).join(", ")}`, stream.parts.map((part) => [
    indexOf(part.first),
    `${spanOf(part.first, part.first + part.frames - 1)}: ${part.width}×${part.height}, ${+part.fps.toFixed(3)} frames/s, ${amount(part.bitrate, "bit/s")}`,
  ]));
}

const troubleCount = ({ name, indices: { length } }) => (name === "underflow" ? counted(length, name) : `${length} ${name}`);

/** A line for each run of pictures that have the same trouble. */
function listTroubles() {
  const lines = TROUBLES.flatMap(({ name, indices }) => {
    const lasts = indices.filter((index, i) => indices[i + 1] !== index + 1);
    return indices.filter((index, i) => indices[i - 1] !== index - 1).map((first, run) => {
      const span = spanOf(pictures.number[first], pictures.number[lasts[run]]);
      return [first, `${name}: picture${first === lasts[run] ? "" : "s"} ${span}, at ${pictures.time[first].toFixed(2)} s`];
    });
  });
  fillList("troubles", TROUBLES.map(troubleCount).join(", "), lines.sort((a, b) => a[0] - b[0]));
}

function describeStream() {
  const entries = Object.entries(stream.types).map(([type, sum]) =>
    keyEntry(TYPE_COLOURS[type], `${sum.count} ${type} of ${amount(sum.size / sum.count, "B")}`));
  if (stream.buffer) {
    const limits = stream.parts.length > 1 ? "" : ` of ${amount(stream.buffer.bits, "bit")} at ${amount(stream.buffer.bitrate, "bit/s")}`;
    entries.push(keyEntry(BUFFER_COLOUR, `buffer${limits}${stream.buffer.underflows ? "" : ", no underflows"}`));
  }
  if (HAS_SHAPE) entries.push(note(`shape: ${shapeShare(stream.shape_bits, stream.size)} of all bits`));
  else for (const button of document.querySelectorAll("[data-shaped]")) button.remove();
  entries.push(...TROUBLES.map((trouble) => keyEntry(trouble.colour, troubleCount(trouble))));
  if (detailed.size < count) entries.push(note(`▁ details of ${detailed.size}`));
  $("types").replaceChildren(...entries);
  $("sizes").classList.toggle("buffered", Boolean(stream.buffer));
  const [first, last] = [pictures.number[0], pictures.number.at(-1)];
  Object.assign($("number"), { min: first, max: last });
  Object.assign($("sizes"), { ariaValueMin: first, ariaValueMax: last });
  if (!TERMS.predictsIntra) document.querySelector("[data-switch=intra]").remove();
  if (stream.parts.length > 1) listParts();
  if (TROUBLES.length) listTroubles();
}

/** A button that goes to a reference, if this page has it. */
function referenceLink(number, text) {
  const parts = [swatch(state.details.referred.get(number).colour), text];
  if (!isOnPage(number) || number === pictures.number[state.index]) return element("span", {}, ...parts);
  return element("button", { className: "link", title: `Go to picture ${number}`, onclick: () => show(indexOf(number)) }, ...parts);
}

const shortName = (number) => (number === NEVER_SHOWN ? "not shown" : `${number}`);

function troubleOf(index) {
  const counts = pictures.macroblocks[index], total = counts.reduce((sum, each) => sum + each), words = [];
  if (pictures.lost[index]) words.push("It never arrived, so the decoder shows a stand-in.");
  else if (counts[LOST]) words.push(`Damaged: ${counts[LOST]} of its ${total} macroblocks are concealed.`);
  if (pictures.underflow[index]) words.push(`Underflow: it needs ${amount(8 * pictures.size[index], "bit")}, and the buffer holds ${amount(pictures.buffer[index], "bit")}.`);
  return words.join(" ");
}

function describeShares(counts) {
  const total = counts.reduce((sum, each) => sum + each), present = [...MODES.keys()].filter((i) => counts[i]);
  $("shares").replaceChildren(
    element("div", { className: "stack" }, ...present.map((i) => element("i", { style: `flex: ${counts[i]}; background: ${MODE_COLOURS[i]}` }))),
    element("p", { className: "legend" }, ...present.map((i) => keyEntry(MODE_COLOURS[i], `${MODES[i]} ${percent(counts[i] / total)}`))),
  );
  const links = [...(state.details?.referred ?? [])].map(([number, { share }]) => referenceLink(number, `${shortName(number)}: ${percent(share)}`));
  $("referred").replaceChildren(...(links.length ? [element("span", { className: "topic" }, "predicted from"), ...links] : []));
}

function structureOf({ fieldPictures, secondType, loneField, isField }) {
  if (loneField !== null) return `a lone ${FIELDS[loneField]} field; the other is made up, as if it were lost`;
  if (fieldPictures) return `two field pictures: ${pictures.type[state.index]}, then ${secondType}`;
  const share = isField.filter(Boolean).length / isField.length;
  return share ? `MBAFF: ${percent(share)} of the pairs are coded as fields` : "one frame picture";
}

function describeFields() {
  const details = state.details;
  $("fields").hidden = partAt[state.index].field_order === "progressive" && !details?.hasFields;
  $("field-note").textContent = details ? structureOf(details) : "";
}

function describePicture() {
  const index = state.index, part = partAt[index], number = pictures.number[index], isLost = pictures.lost[index];
  const [name, colour] = isLost ? ["lost", "#fff"] : [pictures.type[index], TYPE_COLOURS[pictures.type[index]]];
  const fields = !state.details?.fieldPictures ? "" : state.details.secondType ? ", as two fields" : ", a lone field";
  const badge = element("span", { className: "badge", style: `background: ${colour}` }, name);
  $("picture-title").replaceChildren(badge, `Picture ${number}${fields}`);
  $("picture-trouble").textContent = troubleOf(index);
  fillFacts($("picture-facts"), {
    time: `${pictures.time[index].toFixed(3)} s`,
    "coded as": isLost ? "–" : `no. ${pictures.coding_number[index]}`,
    size: `${pictures.size[index].toLocaleString("en")} B`,
    ...(HAS_SHAPE && { shape: shapeShare(pictures.shape_bits[index] ?? 0, pictures.size[index]) }),
    [`mean ${TERMS.q}`]: plain(pictures.q[index]),
    "bits/pixel": ((8 * pictures.size[index]) / (part.width * part.height)).toFixed(3),
    buffer: pictures.buffer[index] === null ? "–" : `${Math.round((100 * pictures.buffer[index]) / part.buffer.bits)}% full`,
  });
  describeShares(pictures.macroblocks[index]);
  Object.assign($("sizes"), { ariaValueNow: number, ariaValueText: captionOf(index) });
  if (document.activeElement !== $("number")) $("number").value = number;
  $("absent").hidden = detailed.has(index);
  $("command").textContent = `${stream.command} --start ${pictures.time[index]} --frames ${PICTURES_TO_ASK_FOR} --html picture-${number}.html`;
}
