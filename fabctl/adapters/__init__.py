"""Instruments: their roles, the wires to them, and one module for each family."""
