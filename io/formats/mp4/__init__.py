"""MP4, plain and fragmented."""
