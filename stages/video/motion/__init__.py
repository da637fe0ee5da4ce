"""Motion estimation on source pictures."""
