// Draws each frame's boxes over it, for detection_loop.py.
window.addEventListener("frame", ({ detail: { metadata, overlay } }) => {
  overlay.strokeStyle = "lime";
  overlay.lineWidth = 4;
  for (const box of metadata?.boxes ?? []) overlay.strokeRect(...box);
});
