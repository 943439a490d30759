"""Formulas: parsed into a tree, and worked out from that tree. They are never run as Python."""
