"""`python -m easm_ryu` is the `easm` command."""

import sys

from easm_ryu.cli.main import main

sys.exit(main())
