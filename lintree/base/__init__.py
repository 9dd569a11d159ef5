"""What every layer may use: checks, arithmetic, memory limits, atomic files and bars."""
