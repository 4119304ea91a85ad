"""``python -m relfit`` is the ``relfit`` command."""

import sys

from relfit.cli import main

if __name__ == "__main__":
    sys.exit(main())
