"""Opens whatever socket the user named as a destination."""

from collections.abc import Callable

from halfpel.io.formats.mux import Container
from halfpel.io.formats.rtp import session as rtp
from halfpel.io.net.address import Address
from halfpel.io.net.links import DatagramLink, Link, TcpLink
from halfpel.stages.errors import SettingError, notices

_CONTAINERS: dict[str, tuple[Container, ...]] = {"tcp": ("ts", "ps", "es"), "udp": ("ts",), "rtp": ("es", "ts")}


def container_for(address: Address, format: Container | None) -> Container:
    allowed = _CONTAINERS[address.scheme]
    if format is not None and format not in allowed:
        raise SettingError(f"{address.scheme}:// carries --format {'|'.join(allowed)}, not {format}")
    return format or allowed[0]


def open_sender(
    url: str, *, format: Container | None = None, request_keyframe: Callable[[], None] | None = None
) -> Link:
    """A socket for an encoder's packets: call `send(packet)` and at last `close()`, or use it in a `with` block.

    `format` is the packets' container: by default `ts`, or `es` for `rtp://`. A listener calls `request_keyframe`
    when a receiver joins.
    """
    address = Address.parse(url)
    container = container_for(address, format)
    if address.scheme != "tcp":
        return DatagramLink(address, rtp.MPV if container == "es" else rtp.MP2T)
    if not address.listen:
        return TcpLink(address)
    from halfpel.io.net.hub import Hub

    hub = Hub(address, request_keyframe or (lambda: None))
    notices.info("waiting for receivers on %s", hub.address)
    return hub
