"""Figures from arrays and labels. Only this package uses matplotlib. Private."""
