"""The angular distribution of the data, beside what a result says it should be."""
