"""Frozen readers of the checkpoints of earlier releases.

They turn an old file into the content of today's. A finished run keeps its result. Any other keeps
its history and its outliers, and goes on from its best tensor. Nothing here calls the selection.
"""
