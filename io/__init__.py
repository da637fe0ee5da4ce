"""The outside world: files, cameras, sockets and containers. Only the names in `__all__` are public."""

from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from halfpel.io.net.senders import open_sender

__all__ = ["open_sender"]


def __getattr__(name: str) -> object:
    """Imports on first use, so that a job without sockets does not wait for them."""
    if name not in __all__:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    from halfpel.io.net.senders import open_sender

    return open_sender
