"""What all four kinds of result do with their sources of error."""
