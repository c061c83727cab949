"""Run the command as ``python -m wlq``."""

from wlq.cli import main

if __name__ == "__main__":
    raise SystemExit(main())
