"""From the peaks of single runs to one table."""
