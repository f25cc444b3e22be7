"""Methods: an instrument set-up with its parameters."""
