"""Events with alternatives to some of their columns, and inputs of several samples."""
