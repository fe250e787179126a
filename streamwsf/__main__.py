"""`python -m streamwsf`."""

import sys

from streamwsf.cli import main

sys.exit(main())
