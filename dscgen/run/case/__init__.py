"""Case files: a problem, its time span and its output, in TOML."""
