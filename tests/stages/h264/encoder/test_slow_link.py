"""The fast preset searches harder only while a link makes its pictures coarse."""

from lossy import Asking, Sender, arrivals_of, assert_exact

from halfpel.stages.h264.decoder.parser import Parser
from halfpel.stages.h264.picture import INTER, WHOLE
from halfpel.stages.video.controls import Budget
from halfpel.stages.video.packet import Packet


class Limited(Asking):
    def __init__(self, rate):
        self._budget = Budget(rate, rate / 4)

    def budget(self):
        return self._budget


def test_macroblocks_are_split_only_behind_a_slow_link():
    sender = Sender()
    for rate in 10e6, 60e3, 10e6:
        sender.controls.routes = lambda rate=rate: [Limited(rate)]
        sender.send(20)
    parser = Parser(strict=True)
    pictures = [*parser.push(Packet(b"".join(packet.data for packet in sender.packets))), *parser.flush()]
    blocks = [coded.picture.macroblocks for coded in pictures]
    is_split = [((each["kind"] == INTER) & (each["partition"] != WHOLE)).any() for each in blocks]
    assert (any(is_split[:20]), any(is_split[20:40]), any(is_split[50:])) == (False, True, False)
    assert_exact(sender, arrivals_of(sender), range(60))
