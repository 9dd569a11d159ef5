"""The budget, the callback, Ctrl-C and checkpoints: all that may end a run, or bring it back."""
