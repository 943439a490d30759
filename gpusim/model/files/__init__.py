"""Models in files: reading, writing, storing, and their schema."""
