"""Run the command as ``python -m wlq``."""

from wlq.cli import main

raise SystemExit(main())
