"""The command line: argument parsing and terminal display only."""
