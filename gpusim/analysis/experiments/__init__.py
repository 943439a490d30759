"""Comparisons, sensitivity, designs and risk."""
