"""Rival fills of an array with gaps, and their blend by held-out entries."""
