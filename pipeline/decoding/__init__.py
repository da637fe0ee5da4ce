"""The jobs that decode."""
