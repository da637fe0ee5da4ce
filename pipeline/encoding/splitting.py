"""In how many parts a picture goes to a link."""

from halfpel.io.formats.rtp.header import LONGEST_PAYLOAD
from halfpel.io.net.access import is_loopback
from halfpel.io.net.links import Link
from halfpel.io.net.rtp_link import RtpLink
from halfpel.io.net.tcp_link import TcpLink
from halfpel.pipeline.encoding.plan import EncodingPlan
from halfpel.pipeline.settings.values import parse_threads
from halfpel.stages.video.coding.parts import Splitting

MACROBLOCKS_IN_A_PART = 1800
"""At the least, since each part costs both ends some Python. 720p gained most with two, and 640x360 nothing."""
MOST_PARTS = 4


def splitting_for(link: object, plan: EncodingPlan) -> Splitting:
    """Any other sink than a link takes whole pictures."""
    if not isinstance(link, Link):
        return Splitting()
    is_bare_rtp = isinstance(link, RtpLink) and plan.container == "es"
    can_split = plan.settings.live and (is_bare_rtp or _is_plain_connection(link, plan))
    # A receiver that must share the encoder's cores gains only the time in which some of them stand idle.
    shares_cores = is_loopback(link.address.host) and plan.workers.threads >= parse_threads(None)
    macroblocks = MACROBLOCKS_IN_A_PART * (2 if shares_cores else 1)
    parts = min(max(plan.format.columns * plan.format.rows // macroblocks, 1), MOST_PARTS)
    return Splitting(parts if can_split else 1, LONGEST_PAYLOAD if is_bare_rtp else 0)


def _is_plain_connection(link: Link, plan: EncodingPlan) -> bool:
    """Others need the length of a picture before its bytes: a program stream, JSMpeg, and relays that take a transport
    stream in datagrams. Of those, mediamtx logs an error for each empty PES packet."""
    has_no_lengths = plan.container == "es" or (plan.container == "ts" and plan.codec.player != "jsmpeg")
    return isinstance(link, TcpLink) and has_no_lengths
