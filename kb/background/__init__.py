"""Features that are no compounds of the samples."""
