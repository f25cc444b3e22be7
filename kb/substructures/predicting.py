"""Choose a model for each kind of spectrum in a source, and ask it."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pyarrow as pa

from mzlore.kb.cores import usable_cores
from mzlore.kb.errors import REMARK, InputError, log
from mzlore.kb.formats.columns import FLOAT, POLARITY_NAMES, TEXT, table_of
from mzlore.kb.spectra.spectrum import Array, Spectra
from mzlore.kb.storage.storage import Storage
from mzlore.kb.substructures.groups import Group, group_of
from mzlore.kb.substructures.kinds import Kind, spectra_by_kind
from mzlore.kb.substructures.learning import LEAST_OF_POLARITY, Model, Prediction, TooFewError
from mzlore.kb.substructures.lessons import WrongKindError
from mzlore.kb.substructures.shipped import ShippedGroup, shipped, shipped_model
from mzlore.kb.substructures.stored import kept_models, model_from

CHUNK = 2500
MOST_THREADS = 8
LIKELY_COLUMNS = {"group": TEXT, "probability": FLOAT, "evidence": TEXT, "precision": FLOAT, "model": TEXT}


def _model_for(storage: Storage, group: Group, kind: Kind, library: str | None) -> Model | ShippedGroup:
    """From the library that is given; or else the newest in the store, or else the shipped one."""
    if library is not None:
        try:
            return model_from(storage, library, group, kind)
        except WrongKindError:
            if kind != Kind.MSMS:
                raise
            try:  # accurate spectra can be rounded to suit a library that has no others
                return model_from(storage, library, group, Kind.UNIT)
            except WrongKindError as error:
                raise WrongKindError(str(error).replace(Kind.UNIT, "MS/MS", 1)) from None
    kept = [
        model for model in kept_models(storage) if (model.group.smarts, model.kind) == (group.smarts, kind)
    ]
    if kept:
        return model_from(storage, kept[-1].library, group, kind)
    if model := shipped_model(group, kind):
        return model
    raise WrongKindError(
        f"there is no model of {group.name} for {kind} spectra yet; "
        "give --learn-from LIBRARY, a library of such spectra with structures"
    )


def _predict(
    model: Model | ShippedGroup, spectra: Spectra, rows: Array
) -> Iterator[tuple[Array, Prediction]]:
    """The kernels, BLAS and LightGBM all release the interpreter's lock."""
    chunks = np.array_split(rows, range(CHUNK, len(rows), CHUNK))
    with ThreadPoolExecutor(min(usable_cores(), MOST_THREADS)) as pool:
        yield from zip(chunks, pool.map(lambda some: model.predict(spectra.take(some)), chunks), strict=True)


def _reasons_for_silence(model: Model | ShippedGroup, polarity: Array, probability: Array) -> Iterator[str]:
    for sign in set(polarity.tolist()) - set(model.polarities):
        yield (
            f"{(polarity == sign).sum():,} {POLARITY_NAMES[sign]} spectra get no probability: {model.origin} has "
            f"fewer than {LEAST_OF_POLARITY} compounds of that polarity with the pattern, or without it"
        )
    if strange := int((np.isnan(probability) & np.isin(polarity, list(model.polarities))).sum()):
        yield f"{strange:,} spectra get no probability: they have no fragment that {model.origin} knows"


def predict(
    storage: Storage, records: pa.Table, group: Group, library: str | None, threshold: float
) -> Prediction:
    """Logs what to expect at `threshold`. Spectra that cannot be judged give a warning, and all of them an error."""
    spectra, by_kind = spectra_by_kind(records)
    probability, evidence = np.full(len(records), np.nan), np.full(len(records), "", object)
    refusals: list[tuple[int, InputError]] = []
    for kind, rows in sorted(by_kind.items(), key=lambda item: -len(item[1])):
        try:
            model = _model_for(storage, group, kind, library)
        except (WrongKindError, TooFewError) as error:
            refusals.append((len(rows), error))
            continue
        log.log(
            REMARK,
            f"{group.name} in {kind} spectra, from {model.origin}: {model.validation.in_words(threshold)}",
        )
        for some, prediction in _predict(model, spectra, rows):
            probability[some], evidence[some] = prediction.probability, prediction.evidence
        for reason in _reasons_for_silence(model, spectra.polarity[rows], probability[rows]):
            log.warning(reason)
    if len(records) and len(refusals) == len(by_kind):
        raise (
            refusals[0][1]
            if refusals
            else InputError("none of the spectra is an MS/MS or EI spectrum with peaks")
        )
    for count, refusal in refusals:
        log.warning(f"{count:,} spectra get no probability: {refusal}")
    if kindless := len(records) - sum(map(len, by_kind.values())):
        log.warning(f"{kindless:,} spectra get no probability: they are empty, or neither MS/MS nor EI")
    return Prediction(probability.round(4), evidence.tolist())


def _answers(
    storage: Storage, spectrum: Spectra, kind: Kind, least: float
) -> Iterator[tuple[Group, Model | ShippedGroup, float, str]]:
    learned = {kept.group.smarts: kept for kept in kept_models(storage) if kept.kind == kind}
    for kept in learned.values():
        model = model_from(storage, kept.library, kept.group, kind)
        if (prediction := model.predict(spectrum)).probability[0] >= least:
            yield kept.group, model, prediction.probability[0], prediction.evidence[0]
    if kind == Kind.MSMS:
        votes = shipped().votes(spectrum)
        for smarts, part in shipped().models.items():
            if smarts not in learned and (probability := part.probability(votes)[0]) >= least:
                yield group_of(smarts), part, probability, part.evidence(votes.features)[0]


def likely_groups(storage: Storage, record: pa.Table, least: float) -> pa.Table:
    """For one record, by the models that are stored or shipped; likeliest first."""
    spectrum, by_kind = spectra_by_kind(record)
    rows = [
        {
            "group": group.name,
            "probability": round(float(probability), 4),
            "evidence": evidence or None,
            "precision": None
            if np.isnan(precision := model.validation.at(least)[0])
            else round(precision, 3),
            "model": model.origin,
        }
        for kind in by_kind
        for group, model, probability, evidence in _answers(storage, spectrum, kind, least)
    ]
    return table_of(rows, **LIKELY_COLUMNS).sort_by([("probability", "descending")])
