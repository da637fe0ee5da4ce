"""Frames for a caller, who may keep and change them."""

from dataclasses import replace

from halfpel.stages.video.frame import Frame


def lent(frame: Frame) -> Frame:
    """The same samples in objects of their own, so that the sizes which kernels rely on cannot be reached."""
    padded = frame.padded and (frame.padded[0].view(), frame.padded[1].view(), frame.padded[2].view())
    concealed = None if frame.concealed is None else frame.concealed.copy()
    y, cb, cr = frame.y.view(), frame.cb.view(), frame.cr.view()
    return replace(frame, y=y, cb=cb, cr=cr, padded=padded, concealed=concealed, steering=None)
