"""Lipids: in-silico libraries, annotation by rules, and predicted retention."""
