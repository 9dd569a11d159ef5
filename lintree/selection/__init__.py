"""Propose candidates, hold measurements out, race the candidates, blend the best and refit."""
