"""From an unknown's spectrum to ranked formulas and structures, after MS-FINDER."""
