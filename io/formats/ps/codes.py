"""The start codes of a program stream (H.222.0 2.5.3) and of an MPEG-1 system stream (ISO 11172-1 2.4.3)."""

END, PACK, SYSTEM_HEADER, STREAM_MAP, PADDING = 0xB9, 0xBA, 0xBB, 0xBC, 0xBE
