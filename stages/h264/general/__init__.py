"""What the reader needs beyond progressive 8-bit 4:2:0 in raster order. `decoder/variants.py` puts it to use."""
