"""Libraries that are kept as tables: compounds with masses and times, and spectra joined to them by ID."""
