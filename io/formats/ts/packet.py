"""The layout of a transport packet (H.222.0 2.4.3.2), with its four header bytes read as one big-endian word."""

PACKET = 188
HEADER = 4
PAYLOAD = PACKET - HEADER
SYNC = 0x47
NULL_PID = 0x1FFF

SYNC_FIELD = SYNC << 24
ERROR = 1 << 23
UNIT_START = 1 << 22
PRIORITY = 1 << 21
PID_SHIFT = 8
PID_FIELD = NULL_PID << PID_SHIFT
SCRAMBLED = 0xC0
HAS_ADAPTATION = 0x20
HAS_PAYLOAD = 0x10
COUNTER = 0x0F

# The flags of an adaptation field
DISCONTINUITY = 0x80
RANDOM_ACCESS = 0x40
HAS_PCR = 0x10

DATAGRAM = 7 * PACKET

LIVE_MARK = (SYNC_FIELD | PID_FIELD | HAS_PAYLOAD).to_bytes(HEADER) + b"halfpel: does not wait".ljust(PAYLOAD, b"\xff")
"""A null packet, which players discard. By it, halfpel's listener tells a receiver that it may skip to stay live."""


def datagrams(data: bytes) -> list[bytes]:
    """Seven packets each. The last is shorter, since filling it would mean waiting for the next picture."""
    return [data[at : at + DATAGRAM] for at in range(0, len(data), DATAGRAM)]


def payload_of(packet: bytes) -> bytes:
    if not packet[3] & HAS_PAYLOAD:
        return b""
    return packet[HEADER + 1 + packet[HEADER] :] if packet[3] & HAS_ADAPTATION else packet[HEADER:]
