"""Reconstruction of more than 8 bits, and of 4:2:2.

Samples take 16 bits here, even in 8-bit 4:2:2. `Planes` still holds bytes, so its strides are twice the samples'.
"""
