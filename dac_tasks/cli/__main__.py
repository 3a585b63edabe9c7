import sys

from dac_tasks.cli.main import main

sys.exit(main())
