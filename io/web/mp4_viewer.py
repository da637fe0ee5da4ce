"""H.264 for browsers: fragmented MP4 over the WebSocket, one picture to a message."""

import base64
import json
from typing import Any

from websockets.frames import Frame, Opcode

from halfpel.io.formats.mp4.boxes import Track
from halfpel.io.formats.mp4.mux import Fragment
from halfpel.io.web.viewer import Viewer
from halfpel.stages.video.packet import Packet


class Mp4Viewer(Viewer):
    """Each viewer first gets a text that describes the tracks for WebCodecs, and then the initialisation segment."""

    player = "player_h264.js"

    def send(self, packet: Packet) -> None:
        assert isinstance(packet, Fragment)
        if not self.greeting:
            text = json.dumps({"tracks": [_described(run.track) for run in packet.runs]})
            messages = Frame(Opcode.TEXT, text.encode()), Frame(Opcode.BINARY, packet.header)
            self.greeting = b"".join(message.serialize(mask=False) for message in messages)
        data = packet.data.removeprefix(packet.header)
        super().send(Packet(data, packet.pts, packet.dts, packet.type, packet.keyframe, packet.trace))

    def timestamp(self, packet: Packet) -> int:
        return packet.pts or 0


def _described(track: Track) -> dict[str, Any]:
    common = {"timescale": track.timescale, "delay": track.delay}
    return {**track.decoder, **common, "description": base64.b64encode(track.configuration).decode()}
