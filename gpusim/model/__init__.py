"""What the user describes, and reading it from files."""
