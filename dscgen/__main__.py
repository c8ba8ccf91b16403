"""`python -m dscgen` is the `dscgen` command."""

import sys

from dscgen.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
