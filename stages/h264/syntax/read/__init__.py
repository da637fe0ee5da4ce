"""Reads slice data, by CAVLC or CABAC."""
