"""Writes slice data, by CAVLC or CABAC, or only counts its bits."""
