"""Scalability: an enhancement layer adds frames or resolution to a base, in a stream of its own."""
