"""Which unknowns to chase first. docs/ranking.md defines each step.

ions       the bins, and the compounds that they belong to
tallies    every feature's stored totals
samples    one study's heights, where totals are not enough
sightings  one compound in one study
places     how well it marks a species or organ
groups     whether it differs between the groups of a study
evidence   all of that, for some subjects
priority   the five parts, and their weighted sum
scores     all that a listing needs, for the cache
stability  the same for resampled studies or samples
reasons    the evidence in words
listing    filters, the cache and the table
keeper     the last table, while the next is being made
"""
