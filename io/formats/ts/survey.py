"""Decides which streams of a transport stream to follow."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from halfpel.io.formats import pes
from halfpel.io.formats.carriage import Carriage, titles
from halfpel.io.formats.pieces import scrambled
from halfpel.io.formats.ts import packet as ts
from halfpel.io.formats.ts.sound_types import BY_CONTENT, SoundType
from halfpel.io.formats.ts.tables import OTHER_VIDEO, PAT_PID, UNLISTED, Entry, Tables
from halfpel.stages.errors import HalfpelError, SettingError, StreamError, UnsupportedError

MOST_PACKETS = 60_000
"""Held while the tables are awaited: over a second of the fastest broadcast multiplex."""
_PATIENCE = 3
"""A recording often lists programs that it does not hold. They are given up once another's PMT has come so often."""


class Choice(NamedTuple):
    program: int | None
    """None in a stream without tables."""
    video: Entry
    entries: Sequence[Entry]
    """All the program's streams."""


class Survey:
    """Holds packets until it knows the first program with our video in the clear, or the one asked for."""

    def __init__(self, ours: Mapping[int, Carriage], program: int | None) -> None:
        """`ours` are the codecs that can be decoded, by their stream types."""
        self._ours = ours
        self.tables = Tables()
        self.held: list[bytes] = []
        self._wanted = program
        self._clear: Counter[int] = Counter()
        self._scrambled: Counter[int] = Counter()
        self._untabled: dict[int, Entry] = {}

    def push(self, packet: bytes) -> Choice | None:
        self.held.append(packet)
        word = int.from_bytes(packet[: ts.HEADER])
        pid, starts = word >> ts.PID_SHIFT & ts.NULL_PID, bool(word & ts.UNIT_START)
        news = False
        if not word & ts.ERROR and word & ts.HAS_PAYLOAD:
            if pid == PAT_PID or pid in self.tables.pmt_pids.values():
                self.tables.push(pid, ts.payload_of(packet), starts)
                news = True
            elif word & ts.SCRAMBLED:
                self._scrambled[pid] += 1
            else:
                self._clear[pid] += 1
                news = self._clear[pid] == 1
                if starts:
                    self._note_unit(pid, ts.payload_of(packet))
        if len(self.held) >= MOST_PACKETS:
            return self.conclude()
        return self._choose(final=False) if news else None

    def conclude(self) -> Choice:
        """Decide on what has been seen."""
        choice = self._choose(final=True)
        if choice:
            return choice
        videos = [entry for entry in self._untabled.values() if not entry.sound.codec]
        listed = [entry for entries in self.tables.programs.values() for entry in entries]
        if videos and self._wanted is None and not any(entry.type in OTHER_VIDEO for entry in listed):
            return Choice(None, videos[0], list(self._untabled.values()))
        raise self._refusal()

    def _note_unit(self, pid: int, payload: bytes) -> None:
        if len(payload) > 3 and payload.startswith(pes.START_CODE):
            if payload[3] in pes.VIDEO_STREAMS:
                self._untabled.setdefault(pid, Entry(UNLISTED, pid))
            elif payload[3] in pes.AUDIO_STREAMS:
                self._untabled.setdefault(pid, Entry(UNLISTED, pid, SoundType("mp2")))
            elif payload[3] == pes.PRIVATE_STREAM:
                self._untabled.setdefault(pid, Entry(UNLISTED, pid, SoundType(BY_CONTENT, is_certain=False)))

    def _candidates(self) -> list[int]:
        """In the order in which their PMTs came, so that no program is waited for while another is at hand."""
        numbers = dict.fromkeys([*self.tables.programs, *self.tables.pmt_pids])
        return [number for number in numbers if number in self.tables.pmt_pids and self._wanted in (None, number)]

    def _choose(self, *, final: bool) -> Choice | None:
        patient = not final and max(self.tables.sightings.values(), default=0) < _PATIENCE
        candidates = self._candidates()
        if self.tables.pmt_pids and not candidates and not patient:
            raise self._refusal()
        undecided = not candidates
        for number in candidates:
            entries = self.tables.programs.get(number)
            videos = [entry for entry in entries or [] if entry.type in self._ours]
            for video in videos:
                if self._clear[video.pid] > self._scrambled[video.pid]:
                    return Choice(number, video, entries or [])
            if entries is None or any(not self._scrambled[video.pid] for video in videos):
                undecided = True
                if patient:
                    return None
        if not undecided and not patient and not final:
            raise self._refusal()
        return None

    def _refusal(self) -> HalfpelError:
        numbers = ", ".join(map(str, self.tables.pmt_pids)) or "none"
        if self._wanted is not None and self._wanted not in self.tables.pmt_pids:
            return SettingError(f"the stream has no program {self._wanted}; its programs are: {numbers}")
        entries = [entry for number in self._candidates() for entry in self.tables.programs.get(number, [])]
        if any(self._scrambled[entry.pid] for entry in entries if entry.type in self._ours):
            return scrambled()
        subject = "the transport stream" if self._wanted is None else f"program {self._wanted} (of {numbers})"
        ours = titles(self._ours.values())
        for entry in entries:
            if entry.type in OTHER_VIDEO:
                return UnsupportedError(f"{subject} holds {OTHER_VIDEO[entry.type]} video, not {ours}")
        if not entries and self._scrambled.total() > self._clear.total():
            return scrambled()
        return StreamError(f"{subject} holds no {ours} video")
