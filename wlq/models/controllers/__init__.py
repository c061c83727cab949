"""Controllers, adversaries, and their python-control forms. Private."""
