"""The outside world: files, cameras, sockets and containers."""
