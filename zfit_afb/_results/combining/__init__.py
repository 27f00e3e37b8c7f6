"""The common value of several results, with the errors that they share."""
