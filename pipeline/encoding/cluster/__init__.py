"""Encoding a file in chunks, on the workers of a Dask cluster."""
