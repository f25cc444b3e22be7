"""Shipped data: method presets, vocabularies, rules and templates."""
