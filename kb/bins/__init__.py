"""Bins: compounds that recur across the studies of one method, named or not."""
