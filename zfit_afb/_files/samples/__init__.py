"""Simulated files that are scaled to a number of events, and inputs made of several."""
