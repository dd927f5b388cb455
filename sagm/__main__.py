import sys

from sagm.cli import main

sys.exit(main())
