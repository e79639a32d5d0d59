"""Random numbers, compiled kernels and blocks of paths."""
