"""What a solver is asked: rows, limits on the ranks, units, loss and prior."""
