"""Variations of the columns of files, on the rows that are in memory already."""
