import clips
import pytest

from halfpel.scripts.benchmarks.footage import SETS, Scene
from halfpel.scripts.main import run


@pytest.mark.parametrize(("codec", "size"), [("h261", "352x288"), ("mpeg4", "96x64")])
def test_a_codec_is_measured_beside_ffmpegs(tmp_path, capsys, monkeypatch, codec, size):
    clip = clips.moving(tmp_path / "clip.y4m", 96, 64, 8, codec="wrapped_avframe")
    monkeypatch.setitem(SETS, "reporting", (Scene("plain", clip.name),))
    assert run(["bench", "family", str(tmp_path), "--codec", codec]) == 0
    _, _, scene, mean = ([cell.strip() for cell in line.split("|")] for line in capsys.readouterr().out.splitlines())
    assert scene[1:3] == [codec, f"plain {size}"] and mean[2:] == ["mean", *scene[3:]]
    assert float(scene[5].rstrip("%")) < 0
