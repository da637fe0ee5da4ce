"""The syntax of H.264: tables and headers. Slice data is in `read/` and `write/`."""
