"""From scans to chromatographic peaks."""
