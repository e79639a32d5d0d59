"""How a job uses the machine: threads, Dask, BLAS, the allocator, and the kernels' machine code on disk."""
