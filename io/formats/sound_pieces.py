"""Sound that needs no demuxer, on its way among the pieces of bare video."""

from collections.abc import Sequence
from dataclasses import dataclass

from halfpel.io.formats.sound import SoundPacket
from halfpel.stages.video.packet import Packet


@dataclass(slots=True, eq=False)
class SoundPieces(Packet):
    """It holds no video, so whatever wants no sound passes over it."""

    data: bytes = b""
    frames: Sequence[SoundPacket] = ()
