"""What each way to set a threshold returns."""

from dataclasses import dataclass

import pyarrow as pa


@dataclass(frozen=True, slots=True)
class Estimate:
    """`rows` is the answer, and `evidence` the curve or the scores behind it."""

    rows: pa.Table
    evidence: pa.Table
