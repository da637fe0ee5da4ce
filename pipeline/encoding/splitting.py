"""In how many parts a picture goes to a link."""

from halfpel.io.formats.rtp.header import LONGEST_PAYLOAD
from halfpel.io.net.links import Link
from halfpel.io.net.rtp_link import RtpLink
from halfpel.io.net.tcp_link import TcpLink
from halfpel.pipeline.encoding.plan import EncodingPlan
from halfpel.stages.video.coding.parts import Splitting

MACROBLOCKS_IN_A_PART = 1800
"""A part costs both ends as much in Python as coding about a quarter of these does. So 720p leaves in two."""
MOST_PARTS = 4


def splitting_for(link: Link, plan: EncodingPlan) -> Splitting:
    is_bare_rtp = isinstance(link, RtpLink) and plan.container == "es"
    can_split = plan.settings.live and (is_bare_rtp or _is_plain_connection(link, plan))
    parts = min(max(plan.format.columns * plan.format.rows // MACROBLOCKS_IN_A_PART, 1), MOST_PARTS)
    return Splitting(parts if can_split else 1, LONGEST_PAYLOAD if is_bare_rtp else 0)


def _is_plain_connection(link: Link, plan: EncodingPlan) -> bool:
    """Others need the length of a picture before its bytes: a program stream, JSMpeg, and relays that take a transport
    stream in datagrams. Of those, mediamtx logs an error for each empty PES packet."""
    has_no_lengths = plan.container == "es" or (plan.container == "ts" and plan.codec.player != "jsmpeg")
    return isinstance(link, TcpLink) and has_no_lengths
