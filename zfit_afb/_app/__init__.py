"""Layer 1: command line, file reading, plots and toy studies."""
