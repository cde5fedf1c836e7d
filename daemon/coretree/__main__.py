import sys

from coretree.cli.main import main

sys.exit(main())
