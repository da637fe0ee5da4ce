"""JPEG's presets and tunes, as data."""

from dataclasses import dataclass

from halfpel.stages.jpeg.encoder.steps import Shape


@dataclass(frozen=True, slots=True)
class Method:
    fitted_codes: bool
    """Whether Huffman tables are made for each picture, in place of the typical ones."""
    shape: Shape
    """Which quantisation tables are used."""
    lambda_: float = 0.0
    """The squared error, in squared steps, that a bit is worth to the trellis quantiser. Zero turns the trellis off."""


# By preset and tune. The lambdas gave the best BD-rate on photographs: by SSIM for `visual`, by PSNR for `psnr`.
METHODS = {
    ("fast", "visual"): Method(False, "typical"),
    ("fast", "psnr"): Method(False, "flat"),
    ("medium", "visual"): Method(True, "typical"),
    ("medium", "psnr"): Method(True, "flat"),
    ("slow", "visual"): Method(True, "smooth", 0.04),
    ("slow", "psnr"): Method(True, "flat", 0.1),
}
