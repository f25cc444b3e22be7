"""Substructure rules: ions and losses that point to a part of a molecule, and how far each can be trusted."""
