import json

import clips
import pytest

from halfpel.scripts.benchmarks.bd_rate import bd_rate
from halfpel.scripts.main import run


def curve(factor, offset=0):
    return [(factor * 2 ** (quality / 5), quality + offset) for quality in (30, 35, 40, 45)]


def test_bd_rate():
    assert bd_rate(curve(1000), curve(800)) == pytest.approx(-20)
    assert bd_rate(curve(1000), curve(1000, -5)) == pytest.approx(100)
    assert bd_rate(curve(1000), curve(1000, 20)) is None


def test_the_command_reports_and_draws(tmp_path, capsys):
    clip, plot = clips.moving(tmp_path / "clip.mkv", 96, 64, 8), tmp_path / "curves.png"
    assert run(["bench", "compression", str(clip), "--preset", "fast", "--json", "--plot", str(plot)]) == 0
    report = json.loads(capsys.readouterr().out)
    for points in report["curves"][str(clip)].values():
        assert [point["size"] for point in points] == sorted((point["size"] for point in points), reverse=True)
    assert set(report["bd_rates"]["ssim"]) == {"fast", "fast, visual"}
    assert plot.read_bytes().startswith(b"\x89PNG")


def test_h264_is_set_against_x264(tmp_path, capsys):
    clip = clips.write(tmp_path / "clip.mkv", [clips.smooth_rgb(96, 64, 3 * index) for index in range(8)])
    assert run(["bench", "compression", str(clip), "--codec", "h264", "--preset", "medium", "--json"]) == 0
    report = json.loads(capsys.readouterr().out)
    assert list(report["curves"][str(clip)]) == ["x264 veryfast", "medium"]
    assert report["bd_rates"]["luma"]["medium"]["mean"] < 0
