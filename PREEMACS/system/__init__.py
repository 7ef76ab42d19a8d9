"""The machine that we run on: files, threads, memory and compiled kernels."""
