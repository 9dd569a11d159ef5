"""``python -m lintree``."""

import sys

from lintree.cli import main

if __name__ == "__main__":
    sys.exit(main())
