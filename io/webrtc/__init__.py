"""WebRTC viewers. aiortc reads their offers, and does ICE, DTLS, SRTP and the data channel. The RTP inside is ours.

Only `offers`, `peer`, `session` and `switchboard` need that library, and they are imported when the first viewer comes.
"""
