"""The rules that every table follows, from a file or in memory: time, gaps and holes. Private."""
