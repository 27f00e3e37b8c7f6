"""From the rows of files to simulated events, with their truth."""
