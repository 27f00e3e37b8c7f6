"""CSV and similar text."""
