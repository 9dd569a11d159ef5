"""The problem of one core: branch messages, local maps and the B recursion."""
