"""The vector type, the JIT policy, and the pixel kernels that codecs share."""
