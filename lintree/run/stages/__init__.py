"""The stages of the plan. Each takes the run and a record, and returns a new record."""
