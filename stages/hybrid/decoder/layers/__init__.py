"""Decodes layered streams: all the pictures of one time become one frame before they are read."""
