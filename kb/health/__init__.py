"""Whether a study went well. docs/health.md defines each check.

records        what a check says, and the whole result
profiles       the heights of the runs, made comparable
chromatograms  total ion chromatograms, and runs whose signal stops
drift          mass, retention and signal along the order of injection
outliers       runs unlike their peers
variation      QCs, batches and principal components
contents       background, and how the study joined the bins
examination    all of them, for one result
"""
