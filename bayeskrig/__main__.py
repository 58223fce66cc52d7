"""`python -m bayeskrig`."""

import sys

from bayeskrig._cli import main

if __name__ == "__main__":
    sys.exit(main())
