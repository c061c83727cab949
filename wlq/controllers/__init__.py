"""Controllers, adversaries, margins, and their python-control forms. Private."""
