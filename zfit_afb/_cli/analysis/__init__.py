"""``zfit-afb run``: a whole analysis, from a TOML file."""
