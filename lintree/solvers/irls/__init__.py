"""IRLS-0K, on the dense tensor."""
