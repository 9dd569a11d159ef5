"""From data as people have it to rows that a solver can use, and back."""
