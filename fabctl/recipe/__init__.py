"""YAML text in, a checked and flat Plan out."""
