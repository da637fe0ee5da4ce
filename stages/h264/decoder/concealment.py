"""Makes up what is missing of a frame: lost macroblocks, or the other field of a lone one."""

import numpy as np
from numpy.typing import NDArray

from halfpel.stages.h264.picture import Picture
from halfpel.stages.h264.store import FrameStore, Layout, samples_of
from halfpel.stages.video.planes import Planes
from halfpel.stages.video.playback.conceal import NO_VECTOR, conceal


def conceal_lost(picture: Picture, lost: NDArray[np.bool_], planes: Planes, store: FrameStore) -> None:
    """From the reference that the parser named for the lost macroblocks, by the vectors that point into it."""
    macroblocks, layout = picture.macroblocks, store.layout
    slot = int(macroblocks["slots"][lost.argmax(), 0])
    vectors, hints = np.full((2, *lost.shape, 2, 2), NO_VECTOR, np.int16)
    for ref_list in (1, 0):  # list 0 comes last, so that it wins where both point there
        uses = macroblocks["slots"][:, 4 * ref_list] == slot
        quarter_pixels = macroblocks["vectors"][uses, 16 * ref_list].view(np.int16).reshape(-1, 2)
        vectors.reshape(-1, 2, 2)[uses, 0] = quarter_pixels >> 1
    past = store.known(slot)
    if not layout.is_deep:
        conceal(planes, lost, vectors, hints, past, None)
        return
    shallow = _in_8_bits(planes, layout)
    conceal(shallow, lost, vectors, hints, past and _in_8_bits(past, layout), None)
    for plane, made_up, shift in zip(
        samples_of(planes, True), samples_of(shallow, False), _shifts(layout), strict=True
    ):
        mask = lost.repeat(len(plane) // len(lost), 0).repeat(plane.shape[1] // lost.shape[1], 1)
        plane[mask] = made_up[mask].astype(np.uint16) << shift


def _shifts(layout: Layout) -> tuple[int, int, int]:
    luma, chroma = layout.depths
    return luma - 8, chroma - 8, chroma - 8


def _in_8_bits(planes: Planes, layout: Layout) -> Planes:
    """A guess needs no more."""
    y, cb, cr = (
        np.minimum((plane + (1 << shift) // 2) >> shift, 255).astype(np.uint8)
        for plane, shift in zip(samples_of(planes, True), _shifts(layout), strict=True)
    )
    return Planes(y=y, cb=cb, cr=cr, stride=y.shape[1], chroma_stride=cb.shape[1], chroma_lines=planes.chroma_lines)


def repeat_field(frame: Planes, parity: int) -> None:
    """Give the other field the lines of this one."""
    for plane in frame.y, frame.cb, frame.cr:
        plane[1 - parity :: 2] = plane[parity::2]
