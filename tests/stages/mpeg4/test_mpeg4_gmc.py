import camera
import judge
import numpy as np
import pytest

from halfpel.io.formats.headers.mpeg4 import VOP
from halfpel.pipeline import Encoder, SettingError
from halfpel.stages.dsp.homography import shift
from halfpel.stages.mpeg4.syntax.vop import S_PICTURE

SIZE = 168, 120


def warped_vops(data):
    return sum(vop[0] >> 6 == S_PICTURE for vop in data.split(VOP)[1:])


@pytest.mark.parametrize(
    ("path", "options"),
    [
        (camera.zoom_in, {"bframes": 0}),
        (camera.pan, {"preset": "fast"}),
        (lambda number: shift(20 + 1.5 * number, 60 - number), {"bframes": 0}),
        (camera.hand_held, {"preset": "slow", "matrix": "mpeg"}),
        (camera.hand_held, {"bframes": 0, "resilience": "packets"}),
        (camera.zoom_in, {"resilience": "packets", "bitrate": "150k", "maxrate": "150k"}),
    ],
)
def test_ffmpeg_decodes_it_as_we_do(path, options):
    images = [each[..., :3] for each in camera.with_foreground(camera.clip(path, 7, SIZE), 0.1)]
    data = camera.stream_of(images, gmc=True, **({} if "bitrate" in options else {"q": 6}), **options)
    ours, theirs = camera.frames_in(data), judge.decode(data, "m4v")
    assert warped_vops(data) >= 2 and len(ours) == len(theirs) == 7
    assert judge.worst_psnr(map(judge.planes, ours), theirs) >= 50
    assert judge.psnr(ours[-1].to_rgb(), images[-1]) > 18


def test_a_zoom_takes_fewer_bytes_and_loses_nothing():
    images = camera.clip(camera.zoom_in, 8, SIZE)
    plain, warped = (camera.stream_of(images, q=8, bframes=0, gmc=gmc) for gmc in (False, True))
    before, after = (judge.psnr(camera.frames_in(each)[-1].to_rgb(), images[-1]) for each in (plain, warped))
    assert len(warped) < 0.9 * len(plain) and after > before - 0.1


def test_a_camera_that_stands_still_gets_p_vops():
    data = camera.stream_of(camera.clip(lambda _: shift(9, 9), 4, noise=2), gmc=True, bframes=0)
    assert warped_vops(data) == 0 and len(camera.frames_in(data)) == 4


@pytest.mark.parametrize(
    ("options", "words"),
    [
        *(({name: value}, f"--gmc and --{name}") for name, value in (("alpha", "binary"), ("layers", "temporal"))),
        ({"annexes": "F"}, "--gmc and --annexes"),
        ({"intra_refresh": True}, "--gmc and --intra-refresh"),
        ({"resilience": "partitions"}, "data partitioning"),
        ({"size": "2560x1440"}, "FFmpeg"),
        ({"codec": "h263"}, "no global motion compensation"),
    ],
)
def test_what_it_cannot_go_with_is_refused(options, words):
    with pytest.raises(SettingError, match=words):
        Encoder(176, 144, **{"codec": "mpeg4", "gmc": True, **options}).push(np.zeros((144, 176), np.uint8))
