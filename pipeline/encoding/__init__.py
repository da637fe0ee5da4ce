"""The jobs that encode."""
