"""RTSP 1.0 (RFC 2326), for a server and for a publisher, without a socket or a clock."""
