"""Layer 3: closed-form estimators, summaries, results, forecast and generator."""
