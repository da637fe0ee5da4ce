
// Ties the controls to the state, and the state to the parts of the page.

/** What depends on the settings and on the chosen macroblock. */
function render() {
  for (const button of document.querySelectorAll("[data-setting] button")) {
    button.ariaPressed = state[button.parentNode.dataset.setting] === button.value;
  }
  for (const button of document.querySelectorAll("[data-switch]")) button.ariaPressed = state[button.dataset.switch];
  $("play").textContent = state.playing ? "Pause" : "Play";
  $("pointer").textContent = HINT;
  describeMacroblock();
  redrawPicture();
}

/** Also turns to the macroblock's field, or it would not be among those that are drawn. */
function choose(address) {
  state.macroblock = address;
  if (address !== null && state.details) state.field = fieldOf(state.details, address) ?? state.field;
  render();
}

let wanted = 0, gridOfChoice = null;
async function show(index) {
  wanted = index;
  const details = detailed.has(index) ? await unpack(index) : null;
  if (wanted !== index) return;
  const grid = details ? `${details.columns}x${details.rows}` : gridOfChoice, address = grid === gridOfChoice ? state.macroblock : null;
  gridOfChoice = grid;
  Object.assign(state, { index, details, field: FIELDS[details?.loneField] ?? state.field });
  describePart();
  describeFields();
  describePicture();
  choose(address);
  revealCurrent();
}

const step = (by) => show(orders[state.order][clamp(placeOf(wanted) + by, 0, count - 1)]);

function stepToTrouble(way) {
  const ahead = TROUBLES.flatMap(({ indices }) => indices).map((index) => way * (index - wanted)).filter((distance) => distance > 0);
  if (ahead.length) show(wanted + way * smallest(ahead));
}

function moveChoice(right, down) {
  if (!state.details) return;
  const { rows, columns } = state.details, from = state.macroblock;
  state.macroblock = from === null ? macroblockInTheMiddle()
    : clamp(Math.floor(from / columns) + down, 0, rows - 1) * columns + clamp((from % columns) + right, 0, columns - 1);
  revealMacroblock();
  choose(state.macroblock);
}

function change(setting, value) {
  state[setting] = setting === "map" && state.map === value ? null : value;
  const field = state.details && state.macroblock !== null && fieldOf(state.details, state.macroblock);
  if (field && field !== state.field) state.macroblock += field === "top" ? state.details.columns : -state.details.columns;
  render();
  if (setting === "order") revealCurrent();
}

let playback = 0;
async function togglePlaying() {
  const mine = ++playback;
  change("playing", !state.playing);
  while (state.playing && mine === playback) {
    const order = orders[state.order], later = order.slice(placeOf(wanted) + 1);
    const next = later.concat(order).find((index) => detailed.has(index));
    await Promise.all([show(next), new Promise((done) => setTimeout(done, 1000 / partAt[next].fps))]);
  }
}

const toggle = (setting, [first, second] = [false, true]) => () => change(setting, state[setting] === first ? second : first);
const setter = (setting, value) => () => change(setting, value);
const ARROWS = { ArrowLeft: [-1, 0], ArrowRight: [1, 0], ArrowUp: [0, -1], ArrowDown: [0, 1] };

/** How the keys are named, what they do, and their actions. The list of keys on the page is made from this. */
const KEYS = [
  ["← →", "the previous or next picture", { ArrowLeft: () => step(-1), ArrowRight: () => step(1) }],
  ["Page Up, Page Down", "as many pictures as the timeline shows", { PageUp: () => step(-view.span), PageDown: () => step(view.span) }],
  ["Home, End", "the first or last picture", { Home: () => step(-count), End: () => step(count) }],
  ["J", "go to a picture by its number", { j: () => $("number").select() }],
  ["N, Shift N", "the next or previous damage, loss or underflow", { n: (event) => stepToTrouble(event.shiftKey ? -1 : 1) }],
  ["Space", "play or pause", { " ": togglePlaying }],
  ["O", "display or coding order", { o: toggle("order", ["display", "coding"]) }],
  ["[ ]", "more or fewer pictures on the timeline", { "[": () => zoomView(2), "]": () => zoomView(0.5) }],
  ["1 2 3", "frame, prediction, residual", { 1: setter("layer", "frame"), 2: setter("layer", "prediction"), 3: setter("layer", "residual") }],
  ...(HAS_SHAPE ? [["4, A", "the shape; colour by its bits", { 4: setter("layer", "shape"), a: setter("map", "shapeBits") }]] : []),
  ["M R Q B K", "colour by mode, reference, quantiser, bits, frame or field", {
    m: setter("map", "modes"), r: setter("map", "references"), q: setter("map", "q"), b: setter("map", "bits"), k: setter("map", "fields"),
  }],
  ["V I P G", "draw vectors, intra modes, partitions, the grid", { v: toggle("vectors"), i: toggle("intra"), p: toggle("partitions"), g: toggle("grid") }],
  ["F, L", "the other field; only its lines", { f: toggle("field", FIELDS), l: toggle("alone") }],
  ["+ − 0", "zoom in, out, or to the whole picture", { "+": () => zoomPicture(1.5), "=": () => zoomPicture(1.5), "-": () => zoomPicture(1 / 1.5), 0: () => zoomPicture(0) }],
  ["Shift and arrows", "choose a macroblock; without Shift once Tab has reached the picture", {}],
  ["S", "its levels, or the samples added", { s: toggle("numbers", ["levels", "samples"]) }],
  ["Escape", "choose none", { Escape: () => choose(null) }],
  ["?", "this list", { "?": () => $("keys").showModal() }],
];
const ACTIONS = new Map(KEYS.flatMap(([, , actions]) => Object.entries(actions)));

/** Whether the control that has the focus needs the key itself. */
function isTaken({ target, key }) {
  if (target.matches("input") || $("keys").open) return true;
  return target.matches("select") ? /^(Arrow(Up|Down)|Page|Home|End)/.test(key) : key === " " && target.matches("button") && isTabbing;
}

// After a click on a button, Space still plays. After Tab, it presses the button.
let isTabbing = false;
addEventListener("pointerdown", () => (isTabbing = false));
addEventListener("keydown", (event) => {
  isTabbing ||= event.key === "Tab";
  const isShortcut = (event.ctrlKey || event.metaKey || event.altKey) && !event.getModifierState("AltGraph");
  if (isShortcut || isTaken(event)) return;
  const arrow = (event.shiftKey || event.target === $("picture")) && ARROWS[event.key];
  const action = arrow ? () => moveChoice(...arrow) : (ACTIONS.get(event.key) ?? ACTIONS.get(event.key.toLowerCase()));
  if (!action) return;
  event.preventDefault();
  action(event);
});

for (const button of document.querySelectorAll("[data-setting] button")) button.onclick = setter(button.parentNode.dataset.setting, button.value);
for (const button of document.querySelectorAll("[data-switch]")) button.onclick = toggle(button.dataset.switch);
for (const list of [$("troubles"), $("parts")]) list.onchange = list.onclick = () => list.value && show(+list.value);
$("previous").onclick = () => step(-1);
$("next").onclick = () => step(1);
$("play").onclick = togglePlaying;
$("help").onclick = ACTIONS.get("?");
$("nearest").onclick = () => show(stream.detailed.reduce((a, b) => (Math.abs(b - state.index) < Math.abs(a - state.index) ? b : a)));
$("copy").onclick = () => {
  getSelection().selectAllChildren($("command"));
  document.execCommand("copy"); // `navigator.clipboard` is missing from a page that is served without TLS
};
$("number").onfocus = () => $("number").select();
$("number").addEventListener("keydown", ({ key }) => key === "Escape" && $("number").blur());
$("jump").onsubmit = (event) => {
  event.preventDefault();
  $("number").blur();
  show(indexOf($("number").valueAsNumber));
};
fillFacts($("keys").querySelector("dl"), Object.fromEntries(KEYS));
listenToTimeline(show);
listenToPicture(choose);
describeStream();
await show(0);
new ResizeObserver(() => { drawPicture(); drawTimeline(); }).observe($("stage"));
