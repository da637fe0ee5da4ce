"""JPEG's presets and tunes, as data."""

from dataclasses import dataclass

from halfpel.stages.jpeg.encoder.steps import Shape


@dataclass(frozen=True, slots=True)
class Method:
    fitted_codes: bool
    """Huffman tables made for the picture, and not the typical ones."""
    shape: Shape
    lambda_: float = 0.0
    """Of a bit in trellis quantisation, in squared steps. Zero turns it off."""


# The prices gave the best BD-rate on photographs: by SSIM for `visual`, and by PSNR for `psnr`.
METHODS = {
    ("fast", "visual"): Method(False, "typical"),
    ("fast", "psnr"): Method(False, "flat"),
    ("medium", "visual"): Method(True, "typical"),
    ("medium", "psnr"): Method(True, "flat"),
    ("slow", "visual"): Method(True, "smooth", 0.04),
    ("slow", "psnr"): Method(True, "flat", 0.1),
}
