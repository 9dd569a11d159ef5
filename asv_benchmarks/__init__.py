"""Benchmarks for asv: `make bench`. LINTREE_QUICK=1 shrinks them all, to show that they run."""
