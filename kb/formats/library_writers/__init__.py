"""Libraries in the formats of other people's programs and repositories."""
