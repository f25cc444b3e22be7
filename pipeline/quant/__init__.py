"""Heights for aligned features: detected peaks, quant masses and filled gaps."""
