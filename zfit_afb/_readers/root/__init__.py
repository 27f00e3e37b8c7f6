"""ROOT files: TTrees, RNTuples and histograms."""
