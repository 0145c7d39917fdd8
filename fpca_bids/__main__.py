"""`python -m fpca_bids` is the fpca-bids command."""

import sys

from fpca_bids.cli.main import main

if __name__ == "__main__":
    sys.exit(main())
