"""Reads H.263 for the shared decoder."""
