"""Streams over sockets, on trio: TCP, UDP and RTP, to one receiver or many."""
