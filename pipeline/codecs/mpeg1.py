"""MPEG-1 video (ISO 11172-2)."""

from dataclasses import replace
from functools import partial

from halfpel.pipeline.codecs.record import HYBRID_OPTIONS, Codec
from halfpel.pipeline.codecs.shared import mpeg

CODEC = Codec(
    name="mpeg1",
    # JSMpeg takes an adaptation field for the end of a picture.
    carriage=mpeg.carriage("MPEG-1", 1, "mpeg1video", clock_between_pictures=True),
    suffixes=(".m1v",),
    borrowed_suffixes=(".m2v",),
    options=HYBRID_OPTIONS | {"quantiser"},
    coded_format=lambda format: mpeg.coded_format(replace(format, field_order="progressive"), mpeg2=False),
    centred_chroma=True,
    encoder=partial(mpeg.encoder, mpeg2=False),
    decoder=mpeg.decoder,
    inspector=mpeg.inspector,
    counter=mpeg.counter,
    maps=mpeg.maps,
    with_metadata=mpeg.with_metadata,
    random_access=mpeg.RANDOM_ACCESS,
    warm_up=mpeg.warm_up({"bitrate": "100k", "maxrate": "100k", "rate_control": "tm5"}),
    player="jsmpeg",
)
