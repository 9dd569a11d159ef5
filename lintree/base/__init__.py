"""What every layer may use: checks, messages, arithmetic, memory limits, atomic files and bars."""
