import errno
import shutil
import struct
import subprocess
import sys
from contextlib import closing
from fractions import Fraction
from pathlib import Path

import av
import pytest
from av.device import DeviceInfo
from simulated import plug_in
from sockets import eventually

from halfpel.io.devices import microphone, reading, systems, v4l2
from halfpel.io.devices.modes import Device, Mode, choose
from halfpel.io.source import Capture
from halfpel.io.sources import open_frames
from halfpel.scripts.main import run
from halfpel.stages.errors import HalfpelError

WEBCAM = {
    b"YUYV": {(640, 480): (30, 15), (640, 360): (30,), (1280, 720): (10,), (1920, 1080): (5,)},
    b"MJPG": {(640, 480): (30,), (1280, 720): (60, 30), (1920, 1080): (30,)},
    b"Z16 ": {(1280, 720): (30,)},
}


@pytest.fixture
def linux(monkeypatch, tmp_path):
    """A USB 2 webcam's two nodes, answering as linux/videodev2.h lays out."""
    fcntl = pytest.importorskip("fcntl")
    capabilities = iter([0x04200001, 0x04A00000] * 9)

    def ioctl(node, request, question):
        assert len(question) == {0: 104, 2: 64, 74: 44, 75: 52}[request & 0xFF]
        index, code, width, height = struct.unpack_from("=I4sII", question)
        answer = bytearray(question)
        try:
            if request & 0xFF == 0:
                struct.pack_into(
                    "=16s32s32sIII", answer, 0, b"uvc", b"Desk Cam", b"usb", 0, 0x84A00001, next(capabilities)
                )
            elif request & 0xFF == 2:
                answer[44:48] = list(WEBCAM)[index]
            elif request & 0xFF == 74:
                struct.pack_into("=3I", answer, 8, 1, *list(WEBCAM[code])[index])
            else:
                struct.pack_into("=3I", answer, 16, 1, 1, WEBCAM[code][width, height][index])
        except IndexError:
            raise OSError(errno.EINVAL, "") from None
        return bytes(answer)

    for name in ("video2", "video10"):
        (tmp_path / name).touch()
    monkeypatch.setattr(v4l2, "NODES", f"{tmp_path}/video*")
    monkeypatch.setattr(fcntl, "ioctl", ioctl)
    return systems.System()


def test_linux_finds_a_camera_by_number_name_or_path(linux, tmp_path):
    camera = Device(f"{tmp_path}/video2", "Desk Cam")
    assert linux.cameras() == [camera]
    assert [linux.find("camera", wanted) for wanted in ("0", "", "desk", camera.name)] == [camera] * 4
    with pytest.raises(HalfpelError, match="there is no camera 1; `halfpel cameras` lists the 1"):
        linux.find("camera", "1")


@pytest.mark.parametrize(
    ("size", "rate", "expected"),
    [
        (None, None, ("mjpeg", 1280, 720, 30)),
        ((640, 480), None, ("yuyv422", 640, 480, 30)),
        ((320, 180), 30, ("yuyv422", 640, 360, 30)),
        ((1280, 720), 10, ("yuyv422", 1280, 720, 10)),
        ((1920, 1080), Fraction(30000, 1001), ("mjpeg", 1920, 1080, 30)),
        ((1920, 1080), 60, ("mjpeg", 1280, 720, 60)),
        ((3840, 2160), None, ("mjpeg", 1920, 1080, 30)),
    ],
)
def test_the_mode_that_really_delivers_is_chosen(linux, size, rate, expected):
    assert choose(linux.modes(linux.cameras()[0]), size, rate) == expected


def test_linux_options_are_ones_that_ffmpeg_documents(linux):
    assert linux.camera(Device("/dev/video0", ""), Mode("mjpeg", 1280, 720, Fraction(30000, 1001))) == (
        "/dev/video0",
        "v4l2",
        {"video_size": "1280x720", "framerate": "30000/1001", "input_format": "mjpeg"},
    )


def simulate(monkeypatch, devices, log):
    def refuse(_):
        for line in log:
            av.logging.log(av.logging.INFO, "device", line)
        raise av.ExitError(0, "")

    monkeypatch.setattr(av, "enumerate_input_devices", lambda _: devices)
    monkeypatch.setattr(systems.Input, "open", refuse)


def test_macos(monkeypatch):
    devices = [DeviceInfo("0", "FaceTime HD", False, ["video"]), DeviceInfo("0", "Built-in", False, ["audio"])]
    log = ["Supported modes:\n", "  1280x720@[15.000000 30.000000]fps\n", "  640x480@[29.970030 29.970030]fps\n"]
    simulate(monkeypatch, devices, log)
    system = systems.MacOS()
    camera = system.find("camera", "facetime")
    assert system.modes(camera) == [("nv12", 1280, 720, 30), ("nv12", 640, 480, Fraction(30000, 1001))]
    options = {"video_size": "1280x720", "framerate": "30", "pixel_format": "nv12"}
    assert system.camera(camera, system.modes(camera)[0]) == ("0:none", "avfoundation", options)
    assert system.microphone(system.find("microphone", "0"))[0].url == "none:0"


def test_windows(monkeypatch):
    devices = [
        DeviceInfo("@device_cm_1", "Mic", False, ["audio"]),
        DeviceInfo("@device_pnp_1", "Cam", False, ["video"]),
    ]
    log = [
        "  pixel_format=yuyv422",
        "  min s=1280x720 fps=5 max s=1280x720 fps=10",
        " (tv, bt470bg/bt709/unknown, topleft)\n",
        "  vcodec=mjpeg",
        "  min s=1280x720 fps=5 max s=1280x720 fps=30\n",
    ]
    simulate(monkeypatch, devices, log)
    system = systems.Windows()
    camera = system.find("camera", "0")
    slow, fast = system.modes(camera)
    assert choose([slow, fast], None, None) == fast == ("mjpeg", 1280, 720, 30)
    assert system.camera(camera, slow).options["pixel_format"] == "yuyv422"
    options = {"video_size": "1280x720", "framerate": "30", "rtbufsize": "64M"}
    assert system.camera(camera, fast) == ("video=@device_pnp_1", "dshow", options)
    assert system.microphone(system.find("microphone", "0"))[0].url == "audio=@device_cm_1"


@pytest.mark.skipif(not Path("/usr/share/alsa/alsa.conf").exists(), reason="this system has no ALSA")
def test_alsa_opens_a_device_of_the_systems_configuration():
    """`null` is ALSA's own source of silence, so no hardware is touched."""
    code = """if True:
        from halfpel.io.devices import systems
        assert systems._find_alsa()
        with systems.System().microphone(systems.Device("null", ""))[0].open() as container:
            print(next(container.decode(audio=0)).sample_rate)
    """
    done = subprocess.run([sys.executable, "-I", "-c", code], capture_output=True, text=True, timeout=60)
    assert (done.stdout, done.stderr) == ("48000\n", "")


def test_a_screen_is_no_camera(monkeypatch):
    simulate(monkeypatch, [DeviceInfo("0", "Capture screen 0", False, ["video"])], [])
    with pytest.raises(HalfpelError, match="no camera was found"):
        systems.MacOS().find("camera", "0")


def test_windows_lists_its_cameras_where_there_is_no_microphone(monkeypatch):
    def fail(_):
        raise av.error.OSError(errno.EIO, "")

    log = ['"HD "Pro" Cam"', " (video", ")", "\n", '  Alternative name "@device_pnp_\\\\?\\usb#1"\n']
    simulate(monkeypatch, [], [*log, "Could not enumerate audio only devices (or none found).\n"])
    monkeypatch.setattr(av, "enumerate_input_devices", fail)
    assert systems.Windows().cameras() == [Device("@device_pnp_\\\\?\\usb#1", 'HD "Pro" Cam')]
    assert systems.Windows().microphones() == []


@pytest.mark.parametrize(
    "period", [83_333, 166_666, 166_667, 333_333, 333_334, 333_666, 333_667, 416_667, 666_667, 1_333_333, 2_000_000]
)
def test_windows_hits_a_period_that_its_log_has_rounded(period, monkeypatch):
    """FFmpeg prints the rate with %g, and compares the period of the rate asked for, rounded down, with the mode's."""
    rate = f"{1e7 / period:g}"
    simulate(monkeypatch, [], [f"  vcodec=mjpeg  min s=640x480 fps={rate} max s=640x480 fps={rate}\n"])
    system, camera = systems.Windows(), Device("@device_pnp_1", "Cam")
    (mode,) = system.modes(camera)

    def open(way):
        asked = Fraction(way.options["framerate"])
        if asked.numerator > 1_001_000 or asked.denominator * 10**7 // asked.numerator != period:
            raise av.error.OSError(errno.EIO, "")
        return "opened"

    monkeypatch.setattr(systems.Input, "open", open)
    assert reading.open_device("camera", [system.camera(camera, mode), *system.other_ways(camera, mode)]) == "opened"


def test_alsas_plugins_are_no_microphones(monkeypatch):
    plugins = ["null", "lavrate", "samplerate", "jack", "pulse", "upmix"]
    cards = [f"{kind}:CARD=PCH,DEV={number}" for kind in ("hw", "plughw", "dsnoop") for number in (0, 2)]
    cards += ["sysdefault:CARD=PCH", "usbstream:CARD=HDMI", "sysdefault:CARD=C920", "front:CARD=C920,DEV=0"]
    monkeypatch.setattr(systems, "_find_alsa", lambda: True)
    system = systems.System()
    simulate(monkeypatch, [DeviceInfo(name, "", False, []) for name in plugins], [])
    with pytest.raises(HalfpelError, match="no microphone was found"):
        system.find("microphone", "0")
    assert system.find("microphone", "pulse").name == "pulse"
    simulate(monkeypatch, [DeviceInfo(name, "", False, []) for name in [*plugins, "default", *cards]], [])
    names = ["default", "plughw:CARD=PCH,DEV=0", "plughw:CARD=PCH,DEV=2", "sysdefault:CARD=C920"]
    assert [device.name for device in system.microphones()] == names
    assert system.find("microphone", "c920").name == names[3]


@pytest.mark.parametrize(("driver", "abilities"), [(b"isys", 0x24200001), (b"unicam", 0x05200001)])
def test_a_bare_sensor_is_told_to_go_through_libcamera(driver, abilities, linux, monkeypatch, capsys):
    answer = struct.pack("=16s32s32sIII", driver, b"Sensor", b"", 0, 1 << 31 | abilities, abilities)
    monkeypatch.setattr("fcntl.ioctl", lambda *_: answer)
    monkeypatch.setattr(systems, "this_system", systems.System)
    with pytest.raises(HalfpelError, match=r"needs libcamera.*libcamerasrc.*\| halfpel serve -"):
        linux.find("camera", "0")
    assert run(["cameras"]) == 0 and systems.LIBCAMERA_PIPE in capsys.readouterr().err


@pytest.mark.skipif(not shutil.which("gst-launch-1.0"), reason="GStreamer is not installed")
def test_the_libcamera_command_gives_what_halfpel_reads(tmp_path):
    """With GStreamer's test source in the camera's place."""
    command = systems.LIBCAMERA_PIPE.partition(" | ")[0].replace("libcamerasrc", "videotestsrc num-buffers=2")
    with (tmp_path / "piped.y4m").open("wb") as output:
        subprocess.run(command.split(), stdout=output, check=True, timeout=120)
    with open_frames(tmp_path / "piped.y4m") as frames:
        assert (frames.format.width, frames.format.rate, len(list(frames.items))) == (1280, 30, 2)


def test_a_microphone_that_answers_eagain_is_asked_again(monkeypatch):
    class Impatient:
        """As AVFoundation, where no sound is ready after each packet."""

        def __init__(self, container):
            self._container = container

        def __getattr__(self, name):
            return getattr(self._container, name)

        def __enter__(self):
            return self

        def __exit__(self, *_):
            self._container.close()

        def demux(self, stream):
            yield next(self._container.demux(stream))
            raise av.error.BlockingIOError(errno.EAGAIN, "")

    plug_in(monkeypatch)
    opening, opened = systems.Input.open, []
    monkeypatch.setattr(systems.Input, "open", lambda way: Impatient(opening(way)))
    monkeypatch.setattr(microphone.SoundCoder, "write", lambda _, frame, time: opened.append(frame.pts) or [])
    with closing(microphone.Microphone("0", Capture(origin=0.0), "mp2")):
        eventually(lambda: len(opened) >= 5)
    assert opened[:5] == [0, 160, 320, 480, 640]
