"""Physics and step logic. Everything here is pure: no clock, no wire, no file."""
