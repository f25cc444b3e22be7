"""Score thresholds from evidence: agreement of two libraries, spiked standards, or decoys."""
