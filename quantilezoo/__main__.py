"""`python -m quantilezoo`."""

import sys

from quantilezoo.cli import main

if __name__ == "__main__":
    sys.exit(main())
