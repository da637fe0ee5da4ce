"""Reads fragmented MP4 as it arrives. A plain file needs seeking, and is PyAV's to take apart."""

from collections import deque
from collections.abc import Callable, Sequence
from fractions import Fraction
from itertools import pairwise

from halfpel.io.formats.carriage import Carriage, titles
from halfpel.io.formats.mp4 import second_track, tracks
from halfpel.io.formats.mp4.tracks import Sample, Track
from halfpel.io.formats.pieces import Pieces
from halfpel.stages.errors import StreamError, UnsupportedError
from halfpel.stages.video.packet import CLOCK, LONGEST_PAUSE

LARGEST_INDEX, LARGEST_SAMPLE = 16 << 20, 128 << 20
"""Bytes of a moov or moof box, and of a picture. Nothing else is ever held."""
HIGHEST_RATE = 1000
_FEWEST_FOR_A_RATE = 3
"""Samples. Two may be the fields of one frame."""


class FragmentDemuxer:
    """Follows the first video track that a codec takes, its second stream if it has one, and the first of AAC."""

    def __init__(self, pieces: Pieces, carriages: Sequence[Carriage]) -> None:
        self._pieces, self._carriages = pieces, carriages
        pieces.timeline.longest_step = round(LONGEST_PAUSE * CLOCK)
        self._held = bytearray()
        self._position = 0
        """Of the held bytes in the stream."""
        self._box_end = 0
        """Of the box whose content is passing."""
        self._tracks: dict[int, Track] = {}
        self._samples: deque[Sample] = deque()
        self._video: Track | None = None
        self._sound: Track | None = None
        self._second: Track | None = None
        self._pairing = second_track.Pairing[tuple[Sample, bytes]]()
        self._headers = self._sound_configuration = b""
        self._unpack: Callable[[bytes], bytes] = bytes

    def push(self, data: bytes) -> None:
        self._held += data
        while self._read_content() if self._position < self._box_end else self._read_box():
            pass

    def flush(self) -> None:
        """A picture that is cut short is given as far as it goes."""
        if self._video is None:
            raise StreamError("the MP4 stream ends before its tracks are described")
        if self._samples and self._samples[0].position == self._position < self._box_end and self._held:
            self._take(self._samples.popleft(), bytes(self._held))
        self._give_pairs(self._pairing.flush())

    def _drop(self, count: int) -> None:
        del self._held[:count]
        self._position += count

    def _read_box(self) -> bool:
        """Return whether there were enough bytes."""
        header = tracks.box_header(self._held, 0)
        if header is None:
            return False
        name, start, end = header
        if name not in ("moov", "moof"):
            if name == "mdat" and self._video is None:
                raise tracks.plain_file()
            self._box_end = self._position + end
            self._drop(start)
            return True
        if end > LARGEST_INDEX:
            raise UnsupportedError(f"the MP4 stream has a {name} box of over {LARGEST_INDEX >> 20} MB")
        if end > len(self._held):
            return False
        content = bytes(self._held[start:end])
        if name == "moov":
            self._choose_tracks(content)
        else:
            samples = tracks.read_samples(content, self._position, self._tracks)
            followed = {id(track) for track in (self._video, self._sound, self._second)}
            self._samples = deque(each for each in samples if id(each.track) in followed)
            self._pieces.rate = self._pieces.rate or self._even_rate()
        self._drop(end)
        return True

    def _even_rate(self) -> Fraction | None:
        """That of the first fragment, if it has several pictures at equal steps."""
        times = [] if self._pieces.has_video else [each.time for each in self._samples if each.track is self._video]
        steps = {later - earlier for earlier, later in pairwise(times)}
        if self._video is None or len(steps) != 1 or len(times) < _FEWEST_FOR_A_RATE:
            return None
        (step,) = steps
        return Fraction(self._video.timescale, step) if 0 < self._video.timescale <= HIGHEST_RATE * step else None

    def _read_content(self) -> bool:
        """Give the next sample, or drop what lies before it. Return whether there were enough bytes."""
        sample = self._samples[0] if self._samples else None
        if sample is None or sample.position > self._position:
            until = min(sample.position, self._box_end) if sample else self._box_end
            self._drop(min(until - self._position, len(self._held)))
            return self._position == until
        if sample.position < self._position or sample.size > min(self._box_end - self._position, LARGEST_SAMPLE):
            if self._samples.popleft().track is self._video:
                self._pieces.lose()
            return True
        if sample.size > len(self._held):
            return False
        self._take(self._samples.popleft(), bytes(self._held[: sample.size]))
        self._drop(sample.size)
        return True

    def _choose_tracks(self, movie: bytes) -> None:
        self._tracks = tracks.read_tracks(movie)
        videos = [track for track in self._tracks.values() if track.is_video]
        if not videos:
            raise StreamError("the MP4 stream holds no video")
        usable = [carriage for carriage in self._carriages if carriage.mp4]
        by_entry = {entry: carriage for carriage in usable if carriage.mp4 for entry in carriage.mp4.entries}
        self._video = video = next((track for track in videos if track.entry in by_entry), None)
        if video is None:
            raise UnsupportedError(f"the MP4 stream holds {videos[0].entry!a} video, not {titles(usable)}")
        carriage = by_entry[video.entry]
        assert carriage.mp4 is not None
        box = video.boxes.get(carriage.mp4.configuration_box, b"")
        self._headers, self._unpack = carriage.unpacked(carriage.mp4.unboxed(box))
        self._second = next((track for track in self._tracks.values() if track.entry == second_track.ENTRY), None)
        self._sound = None
        for track in self._tracks.values() if self._pieces.wants_sound else ():
            if track.entry == "mp4a" and (configuration := tracks.aac_configuration(track.boxes.get("esds", b""))):
                self._sound, self._sound_configuration = track, configuration
                break

    def _take(self, sample: Sample, data: bytes) -> None:
        if self._second is None or sample.track is self._sound:
            self._give(sample, data)
        elif sample.track is self._second:
            self._give_pairs(self._pairing.second(sample.time, data))
        else:
            self._give_pairs(self._pairing.first(sample.time, (sample, data)))

    def _give_pairs(self, pairs: list[tuple[tuple[Sample, bytes], bytes]]) -> None:
        for (sample, data), following in pairs:
            self._give(sample, data, following)

    def _give(self, sample: Sample, data: bytes, following: bytes = b"") -> None:
        track, decoded = sample.track, sample.time - sample.track.delay
        pts, dts = (round(time * CLOCK / track.timescale) for time in (decoded + sample.lead, decoded))
        if track is self._sound:
            self._pieces.sound(data, pts, "aac", self._sound_configuration)
            return
        self._pieces.start(pts, dts)
        self._pieces.video(self._headers + self._unpack(data) + following)
        self._pieces.end_picture()
        self._headers = b""
