"""RTP, its payload formats, and session descriptions."""
