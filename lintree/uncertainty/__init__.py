"""What a fit leaves open, how far off it may be, and which rows are wrong."""
