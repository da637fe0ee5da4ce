"""A time that is drawn into the picture, and read back at the end of any chain."""
