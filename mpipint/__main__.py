import sys

from mpipint.cli.main import main

sys.exit(main())
