"""From runs of authentic standards to library records."""
