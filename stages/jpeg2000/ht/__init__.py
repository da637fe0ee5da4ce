"""The high-throughput block coder: one pass codes all the planes of a block, in quads of 2x2 samples (T.814)."""
