"""The NumPy backend: written apart from the kernels, it is the independent check on them."""
