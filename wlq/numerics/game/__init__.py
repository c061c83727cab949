"""Games over a finite or an endless horizon, and the search for their penalty. Private."""
