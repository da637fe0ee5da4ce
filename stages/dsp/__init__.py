"""The pixel kernels that codecs share: SAD, DCT, interpolation and colour."""
