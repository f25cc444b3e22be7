"""Clean spectra of co-eluting compounds: MS1Dec for GC, and MS2Dec for SWATH and all-ion data."""
