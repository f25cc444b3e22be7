"""Fuzzing of the parsers: `make fuzz`. To add a parser, add a function to `targets.py`."""
