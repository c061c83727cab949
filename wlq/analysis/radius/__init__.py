"""Choosing a radius, and testing one. Private."""
