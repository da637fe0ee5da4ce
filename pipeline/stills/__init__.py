"""The jobs on still pictures."""
