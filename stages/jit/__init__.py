"""What kernels are made of: `@kernel`, the vector type, structs, the compiler and its cache, and worker threads."""
