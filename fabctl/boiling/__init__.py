"""Boiling tests: reading their data, reducing it, and comparing samples."""
