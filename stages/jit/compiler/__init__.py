"""Turns kernels into machine code: numba types and lowers them, and LLVM optimises each whole entry point once."""
