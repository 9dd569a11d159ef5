"""Operators on the dense tensor: weights, the Laplacian and the kernel of a measurement."""
