"""At its start, trio asks Windows whether a firewall has layered its sockets. Wine knows no such question."""

from trio._core import _io_windows

_base_handle = _io_windows._get_underlying_socket
_io_windows._get_underlying_socket = lambda sock, which=None: _base_handle(sock)
