"""JPEG 2000: Part 1 (T.800) and the high-throughput block coder of Part 15 (T.814)."""
