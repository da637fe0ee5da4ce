"""Headers and codes, and the kernels that read and write macroblocks."""
