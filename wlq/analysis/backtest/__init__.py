"""Designs put to the test on rows that they never saw. Private."""
