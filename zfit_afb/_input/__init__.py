"""Every kind of input, and the one loop that checks, cuts, bins and adds up its events."""
