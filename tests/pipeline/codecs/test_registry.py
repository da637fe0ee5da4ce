"""A codec that is only registered works everywhere, with no edit outside its own file."""

import runpy
from pathlib import Path

import judge
import numpy as np
import pytest
from containers import cut, joined, through
from sockets import LOOPBACK, PATIENCE, in_background
from wiring import open_stream, pieces_of

from halfpel.io.frames.testcard import frames_of
from halfpel.pipeline import (
    Decoder,
    Encoder,
    Pipeline,
    SettingError,
    UnsupportedError,
    decode,
    encode,
    inspect_stream,
    serve,
)
from halfpel.pipeline.codecs import registry
from halfpel.scripts.main import run
from halfpel.stages.video.frame import VideoFormat

EXAMPLE = runpy.run_path(str(Path(__file__).parents[3] / "examples" / "raw_codec.py"))
CARD = {"size": "50x34", "frames": 4}
CLIP = list(frames_of(VideoFormat(50, 34), 4))


@pytest.fixture
def _registered():
    unregister = registry.register(EXAMPLE["CODEC"])
    yield
    unregister()


def is_the_clip(frames):
    return judge.worst_psnr([judge.planes(f) for f in frames], [judge.planes(f) for f in CLIP]) == np.inf


@pytest.mark.usefixtures("_registered")
class TestAToyCodec:
    @pytest.mark.parametrize(("name", "options"), [("a.raw", {}), ("a.ts", {"codec": "raw"})])
    def test_goes_through_encode_and_decode(self, name, options, tmp_path):
        assert encode("testcard", tmp_path / name, **CARD, **options).frames == 4
        assert is_the_clip(decode(tmp_path / name))
        assert is_the_clip(through(Decoder(), cut((tmp_path / name).read_bytes(), 7)))

    def test_goes_through_the_commands(self, tmp_path, monkeypatch):
        monkeypatch.chdir(tmp_path)
        assert run(["encode", "testcard", "a.raw", "--size", "50x34", "--frames", "4"]) == 0
        assert run(["decode", "a.raw", "a.y4m"]) == 0
        assert judge.worst_psnr(judge.decode(tmp_path / "a.y4m"), [judge.planes(frame) for frame in CLIP]) == np.inf

    def test_goes_through_the_loop_and_a_socket(self):
        pipeline = Pipeline.encoder(50, 34, codec="raw")
        assert pipeline.names == ("convert", "entropy", "mux")
        assert joined(pipeline.run(CLIP)) == joined(through(Encoder(50, 34, codec="raw"), CLIP))
        with open_stream(f"tcp://{LOOPBACK}:0?listen") as stream:
            receiving = in_background(list, pieces_of(stream))
            encode("testcard", stream.name, codec="raw", **CARD)
            assert is_the_clip(through(Decoder(), receiving.result(PATIENCE)))

    def test_is_refused_by_name_where_its_record_offers_nothing(self, tmp_path):
        encode("testcard", path := tmp_path / "a.raw", **CARD)
        with pytest.raises(SettingError, match="raw video has no use for --bitrate"):
            encode("testcard", "null", codec="raw", bitrate="1M")
        with pytest.raises(SettingError, match=r"no raw video in MP4; write \.ts"):
            encode("testcard", tmp_path / "a.mp4", codec="raw")
        with pytest.raises(SettingError, match="no browser plays raw video"):
            serve("testcard", codec="raw")
        with pytest.raises(UnsupportedError, match="this is raw video"):
            list(inspect_stream(path))
        with pytest.raises(UnsupportedError, match="only from its start"):
            list(decode(path, start=0.1))
        with pytest.raises(ValueError, match="already"):
            registry.register(EXAMPLE["CODEC"])


def test_the_example_runs_and_leaves_no_codec_behind(tmp_path, capsys):
    encode("testcard", tmp_path / "a.ts", **CARD)
    before = registry.names()
    EXAMPLE["main"](str(tmp_path / "a.ts"), str(tmp_path / "a.raw"))
    assert capsys.readouterr().out == f"4 frames in {4 * (22 + 50 * 34 * 3 // 2)} bytes, and 4 came back\n"
    assert registry.names() == before


@pytest.mark.parametrize("codec", registry.codecs(), ids=registry.names())
def test_each_file_holds_the_codec_of_its_name(codec):
    assert registry.codec_named(codec.name) is codec
    if "quantiser" not in codec.options:
        with pytest.raises(SettingError, match="quantiser"):
            Encoder(16, 16, codec=codec.name, quantiser=abs)
