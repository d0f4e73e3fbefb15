"""What a search found: optima, reports and files."""
