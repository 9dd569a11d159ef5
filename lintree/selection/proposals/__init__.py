"""The candidates that are worth their time, each in view of those before it."""
