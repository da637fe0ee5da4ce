// What the user sees: the picture, the overlay on it, the status, and full screen.

export const element = (id) => document.getElementById(id);

const overlay = element("overlay").getContext("2d");

// Anything but "live" is also written over the picture, where it shows in full screen.
export function say(status) {
  if (element("status").textContent === status) return;
  element("status").textContent = element("notice").textContent = status;
  element("notice").hidden = status === "live";
}

export function newScreen(tag) {
  const screen = Object.assign(document.createElement(tag), { id: "picture", ariaLabel: "The live picture" });
  element("picture").replaceWith(screen);
  clearOverlay(1, 1);
  return screen;
}

export function resize(canvas, width, height) {
  if (canvas.width !== width || canvas.height !== height) Object.assign(canvas, { width, height });
}

// To set the width also resets the context's state, but takes longer.
function clearOverlay(width, height) {
  resize(overlay.canvas, width, height);
  if (overlay.reset) overlay.reset();
  else overlay.canvas.width = width;
}

// Tells the user's script of the picture that has just been drawn. Its pixels are `aspect` times as wide as high.
export function announce({ time, metadata }, { width, height, aspect = 1 }) {
  clearOverlay(Math.round(width * aspect), height);
  overlay.scale(overlay.canvas.width / width, 1);
  dispatchEvent(new CustomEvent("frame", { detail: { time, metadata, width, height, overlay } }));
}

// The whole page goes to full screen, so that the overlay does too. An iPhone allows that only for a bare video
// element, so there the picture fills the browser's window.
function setFull(isFull) {
  document.body.classList.toggle("full", isFull);
  document.body.classList.toggle("bare", isFull);
  element("full").textContent = isFull ? "Leave full screen" : "Full screen";
  if (isFull && !document.fullscreenElement) document.documentElement.requestFullscreen?.().catch(() => {});
  if (!isFull && document.fullscreenElement) document.exitFullscreen();
}

element("full").onclick = element("stage").ondblclick = () => setFull(!document.body.classList.contains("full"));
element("stage").onclick = () => document.body.classList.toggle("bare");
document.onfullscreenchange = () => setFull(Boolean(document.fullscreenElement));
