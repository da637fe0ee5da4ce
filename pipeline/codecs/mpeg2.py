"""MPEG-2 video (H.262)."""

from functools import partial

from halfpel.pipeline.codecs.record import HYBRID_OPTIONS, Codec
from halfpel.pipeline.codecs.shared import mpeg

CODEC = Codec(
    name="mpeg2",
    carriage=mpeg.carriage("MPEG-2", 2, "mpeg2video"),
    suffixes=(".m2v",),
    default_for=("es", "ps", "ts"),
    options=HYBRID_OPTIONS | {"interlaced", "chroma", "quantiser"},
    coded_format=partial(mpeg.coded_format, mpeg2=True),
    encoder=partial(mpeg.encoder, mpeg2=True),
    decoder=mpeg.decoder,
    inspector=mpeg.inspector,
    counter=mpeg.counter,
    maps=mpeg.maps,
    with_metadata=mpeg.with_metadata,
    random_access=mpeg.RANDOM_ACCESS,
    warm_up=mpeg.warm_up({"bitrate": "300k", "rate_control": "tm5"}, {"interlaced": True, "chroma": "422"}),
)
