"""What a spectrum may be, by comparing it with library records or bins."""
