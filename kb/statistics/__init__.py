"""Differences and likenesses between groups of samples."""
