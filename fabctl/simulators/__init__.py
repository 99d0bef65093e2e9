"""Instruments in software: physics behind each wire protocol, sharing no code with adapters."""
