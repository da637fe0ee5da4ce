"""The `Codec` record and its registry, and a file to each codec."""
