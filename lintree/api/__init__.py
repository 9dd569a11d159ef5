"""The entry points, and the way from their arguments to a run."""
