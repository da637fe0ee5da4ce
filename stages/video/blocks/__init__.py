"""What the codecs with 8x8 DCT blocks share."""
