"""A simulation whose events stay in their files."""
