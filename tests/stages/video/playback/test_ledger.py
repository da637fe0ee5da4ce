import pytest

from halfpel.stages.errors import StreamError
from halfpel.stages.video.packet import Packet
from halfpel.stages.video.playback.ledger import Ledger


def test_a_stamp_goes_to_the_first_picture_that_starts_in_or_after_its_piece():
    ledger = Ledger(strict=False)
    for offset, pts in (0, 10), (100, None), (200, 20), (250, 30), (400, 40), (500, 50):
        ledger.note_piece(Packet(b"", pts), offset)
    ledger.drop_stamps(400, 600)
    assert [ledger.start_picture(offset).pts for offset in (0, 199, 300, 350, 600)] == [10, None, 30, None, 40]


def test_a_fault_is_an_error_only_if_strict_and_after_the_first_picture():
    lenient, strict = Ledger(strict=False), Ledger(strict=True)
    strict.fault("rubbish", 0, is_in_picture=False)
    for ledger in lenient, strict:
        ledger.start_picture(5)
    lenient.fault("rubbish", 9, is_in_picture=True)
    with pytest.raises(StreamError, match=r"^damage at byte 9 of the video, picture 1 \(I\): rubbish$"):
        strict.fault("rubbish", 9, is_in_picture=True, detail=" (I)")
