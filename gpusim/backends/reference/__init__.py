"""The reference engine, which is the NumPy backend. It is written apart from the kernels, and so checks them."""
