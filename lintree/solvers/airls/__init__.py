"""AIRLS-0K, on a tree network."""
