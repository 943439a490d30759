"""Finding the variant that meets constraints at the least cost."""
