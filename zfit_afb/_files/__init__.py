"""From the rows of files to results: selections, samples, simulations and variations."""
