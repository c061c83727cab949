"""Controllers that take more than one game to design. Private."""
