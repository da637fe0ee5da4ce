"""Streams over sockets: TCP, UDP, RTP and WebSocket."""
