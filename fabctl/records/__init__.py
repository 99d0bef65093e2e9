"""What is kept: run logs, and what is read back from them."""
