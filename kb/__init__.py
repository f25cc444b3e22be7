"""What a laboratory knows: spectra, chemistry, file formats and the store."""
