"""PyAV's real Video4Linux code, against a camera that is simulated behind ioctl()."""

import json
import os
import shutil
import subprocess
import sys

import av
import judge
import pytest
from sockets import PATIENCE

PRELUDE = """
import gc, os, sys
from halfpel.io.devices import v4l2
v4l2.NODES = os.environ["FAKE_DIR"] + "/video*"
"""
COMMAND = "from halfpel.scripts.main import run; sys.exit(run(sys.argv[1:]))"


@pytest.fixture(scope="module")
def driver(corpus, tmp_path_factory):
    source, compiler = corpus.parent / "tools" / "fake_v4l2.c", shutil.which("cc")
    if "video4linux2,v4l2" not in av.formats_available:
        pytest.skip("this PyAV has no Video4Linux")
    if not source.exists():
        pytest.skip("tools/fake_v4l2.c does not lie beside HALFPEL_CORPUS")
    if not compiler:
        pytest.skip("there is no C compiler")
    library = tmp_path_factory.mktemp("driver") / "fake_v4l2.so"
    subprocess.run([compiler, "-O2", "-shared", "-fPIC", "-o", library, source, "-ldl"], check=True)
    return library


@pytest.fixture
def with_camera(driver, tmp_path):
    for node in ("video0", "video1"):
        (tmp_path / node).touch()

    def run(code, *arguments, **settings):
        environment = {**os.environ, "FAKE_DIR": str(tmp_path.resolve()), "LD_PRELOAD": str(driver), **settings}
        command = [sys.executable, "-c", PRELUDE + code, *map(str, arguments)]
        done = subprocess.run(command, env=environment, cwd=tmp_path, capture_output=True, text=True, timeout=PATIENCE)
        assert "after the close" not in done.stderr
        return done

    return run


def test_the_camera_is_listed_without_its_metadata_node(with_camera):
    (camera,) = json.loads(with_camera(COMMAND, "cameras", "--json").stdout)["cameras"]
    assert camera["description"] == "Fake Camera"
    assert {"format": "yuyv422", "width": 1280, "height": 720, "rate": 10} in camera["modes"]


@pytest.mark.parametrize(
    "settings",
    [{}, {"FAKE_EAGAIN": "1"}, {"FAKE_UNPLUG": "5"}],
    ids=["closed", "answering EAGAIN, as on macOS", "unplugged"],
)
def test_frames_outlive_the_device(with_camera, settings):
    code = """
import itertools, threading
from halfpel.io.sources import open_frames
from halfpel.pipeline import HalfpelError
kept = []
try:
    with open_frames("camera:0", size=(320, 240)) as camera:
        for picture in itertools.islice(camera.items, 8):
            kept.append((picture.frame, bytes(picture.frame.planes[0])))
except HalfpelError as error:
    print(error)
for thread in threading.enumerate():
    if thread.name == "halfpel camera":
        thread.join()
assert all(bytes(frame.planes[0]) == pixels for frame, pixels in kept)
print(len({pixels for _, pixels in kept}) == len(kept), len(kept))
del kept, picture, camera
gc.collect()
"""
    done = with_camera(code, **settings)
    assert done.returncode == 0, done.stderr
    assert "was it unplugged?\nTrue" in done.stdout if "FAKE_UNPLUG" in settings else done.stdout == "True 8\n"


def test_an_unplugged_camera_leaves_a_file_that_plays(with_camera, tmp_path):
    done = with_camera(COMMAND, "encode", "camera:0", "out.ts", "--size", "320x240", FAKE_UNPLUG="30")
    assert done.returncode == 1 and "was it unplugged?" in done.stderr
    assert judge.decode(tmp_path / "out.ts")[0][0].shape == (240, 320)
