"""Decodes still pictures, and Motion JPEG."""
