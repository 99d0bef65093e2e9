"""What leaves fabctl for people and other programs: plots, pages and tables."""
