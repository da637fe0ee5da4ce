"""Containers: bytes in, bytes out."""
