"""Encodes still pictures, and Motion JPEG."""
