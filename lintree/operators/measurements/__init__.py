"""The kinds of measurement, and the wrappers around them."""
