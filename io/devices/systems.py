"""How each operating system lists and opens its cameras and microphones."""

import glob
import math
import os
import platform
import re
import sys
from contextlib import suppress
from fractions import Fraction
from typing import Literal, NamedTuple

import av

from halfpel.io.devices import v4l2
from halfpel.io.devices.modes import COMPRESSED, Device, Mode
from halfpel.io.pyav import open_for_reading
from halfpel.stages.errors import HalfpelError

Kind = Literal["camera", "microphone"]

LIBCAMERA_PIPE = (
    "gst-launch-1.0 -q libcamerasrc ! video/x-raw,width=1280,height=720,framerate=30/1 ! videoconvert"
    " ! video/x-raw,format=I420 ! y4menc ! fdsink | halfpel serve -"
)
_ALSA_CARD = re.compile(r"(plughw|sysdefault|default|hw):CARD=([^,]+)(?:,DEV=(\d+))?")
_ALSA_PREFERENCE = "plughw", "sysdefault", "default", "hw"
"""Of a card's many names. All but the last convert to whatever format is asked for."""
_DIRECTSHOW_CLOCK = 10_000_000
_LARGEST_RATE_TERM = 1_001_000
"""FFmpeg rounds a frame rate to a fraction with no larger terms."""


class Input(NamedTuple):
    """The arguments of `av.open`."""

    url: str
    format: str
    options: dict[str, str]

    def open(self) -> av.container.InputContainer:
        return open_for_reading(self.url, self.format, container_options=self.options)


class System:
    """Linux: Video4Linux2 and ALSA."""

    permission = "join the group video, or for a microphone audio"

    def cameras(self) -> list[Device]:
        return v4l2.cameras()

    def microphones(self) -> list[Device]:
        """ALSA lists its plugins too, and each card under many names."""
        listed = _alsa_devices()
        cards = [found for device in listed if (found := _ALSA_CARD.fullmatch(device.name))]
        microphones = [device for device in listed if device.name == "default"]
        for card in dict.fromkeys(found[2] for found in cards):
            names = [found for found in cards if found[2] == card]
            best = min((found[1] for found in names), key=_ALSA_PREFERENCE.index)
            microphones += [
                Device(found[0], card if found[3] in (None, "0") else f"{card}, input {found[3]}")
                for found in names
                if found[1] == best
            ]
        return microphones

    def advice(self, path: str | None = None) -> str | None:
        """If there is a camera that cannot be used as it is, or the `path` is of one."""
        if any(path is None or os.path.realpath(path) == sensor.name for sensor in v4l2.sensors()):
            return f"a Raspberry Pi's ribbon camera or an Intel IPU6 needs libcamera; pipe it in: {LIBCAMERA_PIPE}"
        return None

    def modes(self, camera: Device) -> list[Mode]:
        return v4l2.modes(camera.name)

    def camera(self, camera: Device, mode: Mode | None) -> Input:
        return Input(camera.name, "v4l2", {**_size_and_rate(mode), "input_format": mode.format} if mode else {})

    def other_ways(self, camera: Device, mode: Mode | None) -> list[Input]:
        """To be tried in turn if that is refused."""
        return []

    def is_microphone(self, name: str) -> bool:
        """Whether it can be opened by this name, though it is not listed."""
        return bool(re.match(r"default$|\w+:", name)) or any(name == device.name for device in _alsa_devices())

    def microphone(self, microphone: Device) -> list[Input]:
        """Ways to open it, to be tried in turn. A webcam's has one channel, and ALSA is asked for two by default."""
        return [Input(microphone.name, "alsa", {"ch_layout": layout}) for layout in ("stereo", "mono")]

    def find(self, kind: Kind, wanted: str) -> Device:
        """By its number in the list, by FFmpeg's name for it, or by a part of its description."""
        devices = self.cameras() if kind == "camera" else self.microphones()
        if re.fullmatch(r"[0-9]{0,6}", wanted):
            matches = devices[int(wanted or 0) :][:1]
        else:
            matches = [device for device in devices if wanted in (device.name, device.description)]
            matches = matches or [device for device in devices if wanted.casefold() in device.description.casefold()]
        if matches:
            return matches[0]
        if wanted.startswith("/") or (kind == "microphone" and self.is_microphone(wanted)):
            return Device(wanted, wanted)
        if not devices and kind == "camera" and (advice := self.advice()):
            raise HalfpelError(f"no usable camera was found; {advice}")
        if not devices:
            raise HalfpelError(f"no {kind} was found; connect one" + (", or try testcard" if kind == "camera" else ""))
        raise HalfpelError(f"there is no {kind} {wanted}; `halfpel cameras` lists the {len(devices)} that there are")


class MacOS(System):
    """AVFoundation."""

    permission = "allow your terminal to use it, under Privacy & Security in System Settings"

    def cameras(self) -> list[Device]:
        listed = _listed("avfoundation", "video")
        return [device for device in listed if not re.match(r"Capture screen \d", device.description)]

    def microphones(self) -> list[Device]:
        return _listed("avfoundation", "audio")

    def modes(self, camera: Device) -> list[Mode]:
        """They are printed when an impossible one is asked for. FFmpeg takes only the top of each range of rates."""
        log = _log_of(Input(f"{camera.name}:none", "avfoundation", {"video_size": "2x2"}))
        found = re.findall(r"(\d+)x(\d+)@\[[\d.]+ ([\d.]+)\]fps", log)
        return [Mode("nv12", int(width), int(height), _rate(rate)) for width, height, rate in found]

    def camera(self, camera: Device, mode: Mode | None) -> Input:
        options = _size_and_rate(mode) if mode else {"framerate": "30"}  # the default, 29.97, is refused by most
        return Input(f"{camera.name}:none", "avfoundation", {**options, "pixel_format": "nv12"})

    def microphone(self, microphone: Device) -> list[Input]:
        return [Input(f"none:{microphone.name}", "avfoundation", {})]


class Windows(System):
    """DirectShow."""

    permission = "allow desktop apps to use it, under Privacy in Settings"

    def cameras(self) -> list[Device]:
        return _listed("dshow", "video") or _logged_by_directshow("video")

    def microphones(self) -> list[Device]:
        return _listed("dshow", "audio") or _logged_by_directshow("audio")

    def modes(self, camera: Device) -> list[Mode]:
        log = _log_of(Input(f"video={camera.name}", "dshow", {"list_options": "true"}))
        pattern = r"(?:vcodec|pixel_format)=(\w+)\s+min s=\S+ fps=\S+ max s=(\d+)x(\d+) fps=([\d.]+)"
        found = re.findall(pattern, log)
        return [
            Mode(format, int(width), int(height), _rate(rate)) for format, width, height, rate in found if _rate(rate)
        ]

    def camera(self, camera: Device, mode: Mode | None) -> Input:
        # A codec can be asked for only through a field that PyAV does not reach. Without a pixel format, FFmpeg takes
        # the first mode of that size and rate, which is the compressed one whenever that was the only choice.
        raw = {"pixel_format": mode.format} if mode and mode.format not in COMPRESSED else {}
        options = {**_size_and_rate(mode), **raw} if mode else {}
        return Input(f"video={camera.name}", "dshow", {**options, "rtbufsize": "64M"})  # the default is under a frame

    def other_ways(self, camera: Device, mode: Mode | None) -> list[Input]:
        """A mode's period is a whole number of 100 ns, which must be hit, and its logged rate is too coarse to tell."""
        if mode is None:
            return []
        way, period = self.camera(camera, mode), math.floor(_DIRECTSHOW_CLOCK / mode.rate)
        rates = [_DIRECTSHOW_CLOCK / (period + step + Fraction(1, 2)) for step in (1, -1, 2, -2)]  # FFmpeg rounds down
        fitting = [rate.limit_denominator(_LARGEST_RATE_TERM // math.ceil(rate)) for rate in rates]
        return [way._replace(options=way.options | {"framerate": str(rate)}) for rate in fitting]

    def microphone(self, microphone: Device) -> list[Input]:
        return [Input(f"audio={microphone.name}", "dshow", {"audio_buffer_size": "20"})]  # the default is 500 ms


def this_system() -> System:
    return {"darwin": MacOS, "win32": Windows}.get(sys.platform, System)()


def _alsa_devices() -> list[Device]:
    return _listed("alsa", "audio") if _find_alsa() else []


def _find_alsa() -> bool:
    """PyAV's wheels bring their own ALSA library, which looks for its files where it was built."""
    places = {
        "ALSA_CONFIG_DIR": ["/usr/share/alsa"],
        "ALSA_PLUGIN_DIR": [f"/usr/lib/{platform.machine()}*/alsa-lib", "/usr/lib64/alsa-lib", "/usr/lib/alsa-lib"],
    }
    for variable, patterns in places.items():
        if folders := [folder for pattern in patterns for folder in glob.glob(pattern)]:
            os.environ.setdefault(variable, folders[0])
    return "ALSA_CONFIG_DIR" in os.environ or "ALSA_CONFIG_PATH" in os.environ


def _size_and_rate(mode: Mode) -> dict[str, str]:
    return {"video_size": f"{mode.width}x{mode.height}", "framerate": str(mode.rate)}


def _rate(text: str) -> Fraction:
    return Fraction(text).limit_denominator(1001)


def _listed(format: str, media: str) -> list[Device]:
    try:
        devices = av.enumerate_input_devices(format)
    except (av.FFmpegError, ValueError):
        return []
    usable = [device for device in devices if media in (device.media_types or [media]) and device.name != "null"]
    usable.sort(key=lambda device: not device.is_default)
    return [Device(device.name, " ".join(device.description.split())) for device in usable]


def _logged_by_directshow(media: str) -> list[Device]:
    """FFmpeg's list fails as a whole where there is no camera, or no microphone. Its log has the rest."""
    log = _log_of(Input("dummy", "dshow", {"list_devices": "true"}))
    found = re.findall(r'^"(.*)" \(([\w, ]+)\)\s*Alternative name "(.*)"', log, re.MULTILINE)
    return [Device(name, " ".join(description.split())) for description, kinds, name in found if media in kinds]


def _log_of(input: Input) -> str:
    """What FFmpeg prints while it fails to open something."""
    level = av.logging.get_level()
    av.logging.set_level(av.logging.INFO)
    try:
        with av.logging.Capture() as lines, suppress(av.FFmpegError):
            input.open().close()
    finally:
        av.logging.set_level(level)
    return "".join(text for *_, text in lines)
