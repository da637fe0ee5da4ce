"""Containers: bytes in, bytes out."""

from halfpel.io.formats.demux import Demuxer
from halfpel.io.formats.mux import Container, muxer

__all__ = ["Container", "Demuxer", "muxer"]
