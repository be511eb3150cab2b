"""`python -m rigorqmu`."""

import sys

from rigorqmu.cli.main import main

sys.exit(main())
