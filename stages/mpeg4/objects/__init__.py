"""The encoder of shaped objects. What it shares with their decoder is in `shape`."""
