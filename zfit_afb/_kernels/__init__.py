"""Speed only: faster ways to the same sums. No value or error depends on this folder."""
