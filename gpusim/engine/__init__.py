"""Plans, tallies and the backends that turn one into the other."""
