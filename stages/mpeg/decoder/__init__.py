"""The MPEG decoder's stages, with random access and inspection."""
