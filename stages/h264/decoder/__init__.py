"""The H.264 decoder's stages, with random access."""
