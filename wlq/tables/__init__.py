"""From a file or a frame to a `Table`: layouts, clocks and holes. Private."""
