"""The stages of the race. Each proposes candidates in view of the standings."""
