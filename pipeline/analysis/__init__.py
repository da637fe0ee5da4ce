"""The jobs that measure: compare, inspect and study."""
