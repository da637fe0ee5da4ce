"""Transport streams."""
