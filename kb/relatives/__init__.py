"""From an unknown to its relatives, and to what should be measured next."""
