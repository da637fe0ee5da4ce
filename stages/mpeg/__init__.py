"""MPEG-1 (ISO 11172-2) and MPEG-2 (H.262) video."""
