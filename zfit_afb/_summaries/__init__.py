"""Summaries: the sums of a sample with all that it takes to solve them, and their file."""
