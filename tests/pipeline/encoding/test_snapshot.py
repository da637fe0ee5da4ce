from io import BytesIO

import av
import deep_frames
import judge
import numpy as np
from PIL import Image

from halfpel.pipeline import decode
from halfpel.pipeline.codecs import registry
from halfpel.pipeline.encoding.broadcast.snapshot import photograph
from halfpel.stages.video.packet import Packet


def test_a_copied_stream_that_is_deep_and_interlaced_gives_a_picture_without_combs(tmp_path, caplog):
    path = deep_frames.coded(tmp_path / "a.264", "yuv422p10le", "tff=1", count=1)
    with av.open(str(path)) as container:
        pictures = [Packet(bytes(packet)) for packet in container.demux() if packet.size]
    snapshot = np.asarray(Image.open(BytesIO(photograph(registry.codec_named("h264"), pictures))))
    woven = next(decode(path)).to_rgb()
    assert judge.psnr(snapshot[::2], woven[::2]) > 30 > judge.psnr(woven[::2], woven[1::2])
    assert judge.psnr(snapshot[::2], snapshot[1::2]) > 30
    assert not caplog.text
