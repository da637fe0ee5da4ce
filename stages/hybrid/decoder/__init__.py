"""The decoder of H.261, H.263 and MPEG-4. All that it knows of a codec is in `syntax.py`."""
