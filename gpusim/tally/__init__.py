"""What a run counts, in integers that add exactly, and the legend that says what each one is."""
