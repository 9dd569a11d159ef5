"""The fast path: all that the driver does for samples alone, and for no other rows."""
