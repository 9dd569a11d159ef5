"""First iterates for AIRLS."""
