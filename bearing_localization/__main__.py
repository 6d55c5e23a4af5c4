import sys

from bearing_localization.cli.main import main

sys.exit(main())
