"""Trees, families of mode sets, and tensors stored as a network of cores on a tree."""
