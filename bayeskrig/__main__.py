"""`python -m bayeskrig`."""

import sys

from bayeskrig._api.command.arguments import main

if __name__ == "__main__":
    sys.exit(main())
