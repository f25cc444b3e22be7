"""How much of a study is background, and how well the rest joined the bins."""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import pyarrow as pa

from mzlore.kb.formats.columns import FLOAT, INT, TEXT, floats, table_of
from mzlore.kb.health.records import Check
from mzlore.kb.studies.table import StudyTable

BACKGROUND_SHARE = 0.5
MASS_OFFSET_PPM = 10.0
DOUBTFUL_SHARE = 0.25
FOUNDED_ALL = "None joined an earlier bin: this is its method's first study, or it is unlike the others."


def background_shares(table: StudyTable, reasons: Sequence[str | None]) -> pa.Table:
    """For each reason, its share of the features, and of the summed heights of the samples and QCs."""
    signal = np.asarray(np.nansum(table.height[:, table.of_type("sample", "qc")], axis=1, dtype=np.float64))
    roles = table.features["role"].to_pylist()  # markers and internal standards were put there on purpose
    labels = np.array([None if role else reason for role, reason in zip(roles, reasons, strict=True)], object)
    rows = [
        {
            "reason": reason,
            "features": count,
            "share_of_features": count / len(reasons),
            "share_of_signal": signal[labels == reason].sum() / (signal.sum() or 1),
        }
        for reason, count in Counter(filter(None, labels)).most_common()
    ]
    return table_of(rows, reason=TEXT, features=INT, share_of_features=FLOAT, share_of_signal=FLOAT)


def check_background(table: StudyTable, shares: pa.Table) -> list[Check]:
    features, signal = (floats(shares, name).sum() for name in ("share_of_features", "share_of_signal"))
    text = f"Background is {features:.0%} of the features and {signal:.0%} of the signal."
    if not table.of_type("blank").any():
        text += " There are no blanks, so more may be."
    if max(features, signal) <= BACKGROUND_SHARE:
        return [Check("Background", "fine", text)]
    largest = floats(shares, "share_of_features" if features > signal else "share_of_signal").argmax()
    return [Check("Background", "look", f"{text} The main reason: {shares['reason'][int(largest)]}.")]


def check_joining(joining: pa.Table, accurate_mass: bool) -> list[Check]:
    topic, rows = "Joining the bins", joining.to_pylist()
    features, binned, joined, doubtful = (
        rows[0][name] for name in ("features", "binned", "joined", "doubtful")
    )
    faults = []
    for row in rows:
        ions = f"Its {row['polarity']} ions" if len(rows) > 1 else "Its features"
        if row["fits"] is False:
            faults.append(
                f"{ions} do not elute like those of the method's first study, so they were binned apart. "
                "If the column is another, give the study a method of its own."
            )
        if accurate_mass and abs(offset := row["mass_shift_ppm"] or 0) > MASS_OFFSET_PPM:
            faults.append(f"{ions} are {abs(offset):.0f} ppm off the bins' masses. Check the calibration.")
    if doubtful > DOUBTFUL_SHARE * joined:
        faults.append(f"{doubtful:,} of the {joined:,} features that joined a bin fit a second one too.")
    if faults:
        return [Check(topic, "look", text) for text in faults]
    text = f"{binned:,} of {features:,} features have a bin."
    if not joined:
        return [Check(topic, "not checked", f"{text} {FOUNDED_ALL}")]
    return [Check(topic, "fine", f"{text} {joined:,} joined one that another study made.")]
