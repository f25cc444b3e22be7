"""A row's evidence in words. Nothing is said that the counts do not show."""

import numpy as np

from mzlore.kb.ranking.priority import group_contrast
from mzlore.kb.ranking.scores import Scores
from mzlore.kb.spectra.spectrum import Array

WORTH_SAYING = 0.1  # of a contrast
SURE_STUDIES = 3  # on each side; with fewer, a contrast may be one between studies and not between places
INTENSE, POOR_SPECTRUM = 0.75, 0.4


def _studies(count: float) -> str:
    return f"{count:.0f} {'study' if count == 1 else 'studies'}"


def _place(scores: Scores, row: int) -> str:
    counts = scores.counts
    where = scores.facts.categories[counts.category[row]]
    inside = f"{counts.seen_inside[row]} of {_studies(counts.looked_inside[row])}"
    outside = f"{counts.seen_outside[row]} of {counts.looked_outside[row]:.0f} elsewhere"
    if counts.fold[row]:
        said = f"{counts.fold[row]:.0f} times higher in {where} ({inside}, against {outside})"
        witnesses = min(counts.seen_inside[row], counts.seen_outside[row])
    else:
        more_often = (
            counts.seen_inside[row] * counts.looked_outside[row]
            > counts.seen_outside[row] * counts.looked_inside[row]
        )
        said = (
            f"in {where} in {inside}, and {outside}"
            if more_often
            else f"in more of the samples in {where} ({inside}, against {outside})"
        )
        witnesses = min(counts.seen_inside[row], counts.looked_outside[row])
    return said if witnesses >= SURE_STUDIES else f"{said}, which is too few studies to be sure"


def _occurrence(scores: Scores, row: int) -> str:
    studies = scores.measures.studies[row]
    samples = f"{scores.counts.detected[row]:.0f} of {scores.counts.samples[row]:.0f} samples"
    return f"seen in {_studies(studies)}, in {samples}"


def _group(scores: Scores, row: int) -> str:
    net, tests = scores.measures.group_net[row], scores.measures.group_tests[row]
    way = "higher" if net > 0 else "lower"
    return f"{way} in {scores.facts.group[row]} in {abs(net):.0f} of {_studies(tests)}"


def reasons(scores: Scores, rows: Array) -> list[str]:
    measures, facts = scores.measures, scores.facts
    marks_place = (measures.place_contrast >= WORTH_SAYING).tolist()
    marks_group = (group_contrast(measures) >= WORTH_SAYING).tolist()
    intense = np.where(measures.strength >= INTENSE, "intense", "").tolist()
    spectrum = np.select(
        [~facts.has_spectrum, measures.quality < POOR_SPECTRUM], ["no spectrum", "poor spectrum"], ""
    ).tolist()
    said = (
        (
            _place(scores, row) if marks_place[row] else _occurrence(scores, row),
            _group(scores, row) if marks_group[row] else "",
            f"may be an ion of the far larger compound {facts.shadow[row]}"
            if facts.shadow[row]
            else intense[row],
            spectrum[row],
        )
        for row in rows.tolist()
    )
    return ["; ".join(filter(None, phrases)) for phrases in said]
