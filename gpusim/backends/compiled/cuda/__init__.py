"""Running the kernels on a GPU, through CuPy."""
