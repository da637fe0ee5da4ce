"""Inspection of H.264: coded pictures as arrays, and their count."""
