"""Histograms as input: each filled cell goes down the same path as a weighted event."""
