"""One live stream, coded once, on its way to many destinations."""
