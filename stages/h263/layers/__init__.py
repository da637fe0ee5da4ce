"""Annex O: the B pictures of a temporal layer, and the EI and EP pictures of a spatial or SNR layer.

The three have the `Picture` types B, I and P. Upward prediction is `BACKWARD` with no vector.
"""
