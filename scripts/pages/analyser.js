
// Ties the controls to the state, and the state to the parts of the page.

function render() {
  for (const button of document.querySelectorAll("[data-setting] button")) {
    button.ariaPressed = state[button.parentNode.dataset.setting] === button.value;
  }
  for (const button of document.querySelectorAll("[data-switch]")) button.ariaPressed = state[button.dataset.switch];
  $("play").textContent = state.playing ? "Pause" : "Play";
  $("pointer").textContent = HINT;
  describePicture();
  describeMacroblock();
  drawPicture();
  revealCurrent();
}

let wanted = 0;
async function show(index) {
  wanted = index;
  const details = detailed.has(index) ? await unpack(index) : null;
  if (wanted !== index) return;
  if (details && state.macroblock >= details.modes.length) state.macroblock = null;
  Object.assign(state, { index, details });
  render();
}

const step = (by) => show(orders[state.order][clamp(placeOf(wanted) + by, 0, count - 1)]);

function change(setting, value) {
  state[setting] = setting === "map" && state.map === value ? null : value;
  render();
}

let playback = 0;
async function togglePlaying() {
  const mine = ++playback;
  change("playing", !state.playing);
  while (state.playing && mine === playback) {
    const order = orders[state.order], later = order.slice(placeOf(wanted) + 1);
    const next = later.concat(order).find((index) => detailed.has(index));
    await Promise.all([show(next), new Promise((done) => setTimeout(done, 1000 / stream.fps))]);
  }
}

const KEYS = {
  ArrowLeft: () => step(-1), ArrowRight: () => step(1), PageUp: () => step(-view.span), PageDown: () => step(view.span),
  Home: () => step(-count), End: () => step(count), " ": togglePlaying, Escape: () => change("macroblock", null),
  1: () => change("layer", "frame"), 2: () => change("layer", "prediction"), 3: () => change("layer", "residual"),
  m: () => change("map", "modes"), q: () => change("map", "q"), b: () => change("map", "bits"),
  v: () => change("vectors", !state.vectors), g: () => change("grid", !state.grid),
  o: () => change("order", state.order === "display" ? "coding" : "display"),
};
addEventListener("keydown", (event) => {
  const action = KEYS[event.key] ?? KEYS[event.key.toLowerCase()];
  if (!action || event.ctrlKey || event.metaKey || event.altKey) return;
  event.preventDefault();
  action();
});
for (const button of document.querySelectorAll("[data-setting] button")) {
  button.onclick = () => change(button.parentNode.dataset.setting, button.value);
}
for (const button of document.querySelectorAll("[data-switch]")) {
  button.onclick = () => change(button.dataset.switch, !state[button.dataset.switch]);
}
$("previous").onclick = KEYS.ArrowLeft;
$("next").onclick = KEYS.ArrowRight;
$("play").onclick = togglePlaying;
$("nearest").onclick = () => show(stream.detailed.reduce((a, b) => (Math.abs(b - state.index) < Math.abs(a - state.index) ? b : a)));
listenToTimeline(show);
listenToPicture((address) => change("macroblock", address));
describeStream();
await show(0);
new ResizeObserver(() => { drawPicture(); drawTimeline(); }).observe($("stage"));
