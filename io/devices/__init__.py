"""Cameras and microphones, through FFmpeg's devices for Linux, macOS and Windows."""
