"""From an augmented plant to its controller: synthesis, tuning and evaluation. Private."""
