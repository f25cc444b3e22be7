"""Library-driven extraction from DIA runs."""
