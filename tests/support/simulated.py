"""A camera and a microphone that exist only in FFmpeg's filters, and are opened the way real ones are."""

from fractions import Fraction

from halfpel.io.devices import systems
from halfpel.io.devices.modes import Device, Mode


class SimulatedSystem(systems.System):
    def __init__(self, seconds, filters):
        self._seconds, self._filters = seconds, filters

    def cameras(self):
        return [Device("/dev/video0", "Simulated")]

    def microphones(self):
        return [Device("default", "Simulated")]

    def modes(self, camera):
        return [Mode("yuyv422", 160, 120, Fraction(30)), Mode("yuyv422", 320, 240, Fraction(30))]

    def camera(self, camera, mode):
        card = f"testsrc2=s={mode.width}x{mode.height}:r={mode.rate}:d={self._seconds}"
        return systems.Input(f"{card},format={mode.format},{self._filters}realtime=limit=60", "lavfi", {})

    def microphone(self, microphone):
        return [systems.Input("sine=f=440:r=16000:samples_per_frame=160,arealtime", "lavfi", {})]


def plug_in(monkeypatch, seconds=600, filters=""):
    """The camera vanishes after `seconds`."""
    monkeypatch.setattr(systems, "this_system", lambda: SimulatedSystem(seconds, filters))
