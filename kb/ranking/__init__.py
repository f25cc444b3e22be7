"""Which unknowns to chase first."""
