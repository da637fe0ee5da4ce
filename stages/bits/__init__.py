"""Bit readers and writers, and variable-length codes."""
