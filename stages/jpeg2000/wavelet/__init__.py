"""The 5/3 and 9/7 wavelet transforms (T.800, Annex F)."""
