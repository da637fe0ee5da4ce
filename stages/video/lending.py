"""Frames for a caller, who may keep and change them."""

from halfpel.stages.video.frame import Frame


def lent(frame: Frame) -> Frame:
    """The same samples in objects of their own, so that the sizes which kernels rely on cannot be reached."""
    padded = frame.padded and (frame.padded[0].view(), frame.padded[1].view(), frame.padded[2].view())
    concealed = None if frame.concealed is None else frame.concealed.copy()
    y, cb, cr = frame.y.view(), frame.cb.view(), frame.cr.view()
    alpha = None if frame.alpha is None else frame.alpha.view()
    copy = Frame(y, cb, cr, frame.format, frame.time, frame.trace, padded, frame.pts, concealed)
    copy.field_order, copy.alpha, copy.panorama = frame.field_order, alpha, frame.panorama
    return copy
