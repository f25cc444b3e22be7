"""Read-only pages and the JSON API."""
