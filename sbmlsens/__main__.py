"""`python -m sbmlsens`."""

import sys

from sbmlsens.cli import main

sys.exit(main())
