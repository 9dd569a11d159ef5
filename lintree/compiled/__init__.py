"""Numba loops on plain arrays. They know nothing of trees.

All loops work on *product rows*: row ``l`` is the Kronecker product of column ``l`` of each of a
few factors of shape ``(size, rows)``. The rows are formed one cache-sized block at a time.
"""
