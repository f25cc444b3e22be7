"""How a run's MS2 scans were acquired, read from the scans themselves."""

from dataclasses import dataclass, field, replace

import numpy as np

from mzlore.kb.errors import InputError
from mzlore.kb.methods.method import AcquisitionParameters
from mzlore.kb.spectra.spectrum import Array
from mzlore.pipeline.readers.cycles import is_cycled, levels
from mzlore.pipeline.readers.roles import ALL_ION_DA, ENERGY_GAP_EV
from mzlore.pipeline.readers.run import MAX_MZ, UNSELECTIVE_DA, Isolations, Run
from mzlore.pipeline.readers.streams import Stream

WIDEST_DDA_DA = 4.5  # a wider window is data-independent if it recurs
SURELY_DIA_DA = 15
REGULAR_SHARE = 0.5  # a DIA window of unstated width recurs in at least this share of cycles
RECURRING_SHARE = 0.2  # and a wide one in this share, since windows may be staggered or scheduled
MIN_CYCLES = 3


@dataclass(frozen=True, slots=True)
class Window:
    low: float
    high: float
    scans: Array


@dataclass(frozen=True, slots=True)
class Acquisition:
    """`mode` is ms1, dda, swath or all-ion. All-ion data may have several windows, to be summed.

    `dependent` holds the scans of chosen precursors, which a run may have beside its windows.
    """

    mode: str
    windows: tuple[Window, ...] = ()
    note: str | None = None
    dependent: Array = field(default_factory=lambda: np.empty(0, np.int64))

    @property
    def modes(self) -> list[str]:
        return [self.mode, "dda"] if self.windows and len(self.dependent) else [self.mode]

    def window_of(self, mz: Array) -> Array:
        """For each precursor, the window that holds it with the nearest centre, or -1."""
        low, high = np.array([(window.low, window.high) for window in self.windows]).T
        distance = np.where(
            (mz[:, None] >= low) & (mz[:, None] <= high), np.abs(mz[:, None] - (low + high) / 2), np.inf
        )
        return np.where(np.isfinite(distance.min(axis=1)), distance.argmin(axis=1), -1)

    def seen_by(self, run: Run, stream: Stream) -> "Acquisition":
        windows = [replace(each, scans=each.scans[stream.sees(run, each.scans)]) for each in self.windows]
        return replace(
            self,
            windows=tuple(window for window in windows if len(window.scans)),
            dependent=self.dependent[stream.sees(run, self.dependent)],
        )

    def by_energy(self, run: Run) -> list["Acquisition"]:
        """The windows at their lowest energy, at their next, and so on, where energies take turns."""
        layers: dict[int, list[Window]] = {}
        for window in self.windows:
            level = levels(run.energy[window.scans], ENERGY_GAP_EV)
            level *= is_cycled(level > 0)
            for number in range(level.max() + 1):
                layers.setdefault(number, []).append(replace(window, scans=window.scans[level == number]))
        return [replace(self, windows=tuple(windows)) for windows in layers.values()]

    def descriptions(self, run: Run) -> list[str]:
        """Its series of MS2 scans, in words."""
        texts = []
        if self.windows:
            scans = np.unique(np.concatenate([window.scans for window in self.windows]))
            windows = f" in {len(self.windows)} windows" * (self.mode == "swath")
            texts.append(f"{self.mode} MS2{windows}{_energies(run, scans)} ({len(scans)} scans)")
        if len(self.dependent):
            shared = f", {count} multiplexed" if (count := multiplexed(run, self.dependent)) else ""
            texts.append(f"dda MS2{_energies(run, self.dependent)} ({len(self.dependent)} scans{shared})")
        return texts


def _energies(run: Run, scans: Array) -> str:
    energy = run.energy[scans][~np.isnan(run.energy[scans])]
    level = levels(energy, ENERGY_GAP_EV)
    spans = [(energy[level == number].min(), energy[level == number].max()) for number in np.unique(level)]
    texts = ["-".join(dict.fromkeys(f"{end:.0f}" for end in span)) for span in spans]
    return f" at energy {'/'.join(texts)}" if texts else ""


def multiplexed(run: Run, scans: Array) -> int:
    """How many of the scans hold the fragments of several isolation windows."""
    isolations = run.isolations_of(scans)
    return int(np.count_nonzero(np.bincount(isolations.scan[isolations.distinct]) > 1))


def _labels(run: Run, isolations: Isolations, survey: Array, by_place: bool) -> Array:
    """A number for each isolation that is the same for those of one window; -1 before the first cycle."""
    centre = np.where(
        np.isnan(isolations.low), isolations.selected_mz, (isolations.low + isolations.high) / 2
    )
    if by_place and not np.nan_to_num(centre).any():  # no precursors either, so go by place in the cycle
        cycle = np.searchsorted(run.rt_s[survey], run.rt_s[isolations.scan], "right")
        return np.where(cycle > 0, np.arange(len(cycle)) - np.searchsorted(cycle, cycle), -1)
    label = np.round(np.nan_to_num(centre), 2)
    for least_da in (SURELY_DIA_DA, ALL_ION_DA):  # the centre of a wide window may jitter
        wide = isolations.high - isolations.low > least_da
        group = levels(label[wide], least_da / 50)
        label[wide] = (np.bincount(group, label[wide]) / np.bincount(group))[group]
    return np.asarray(np.unique(label, return_inverse=True)[1])


def _independent(isolations: Isolations, label: Array, cycles: int) -> Array:
    """Which isolations are of a fixed scheme of windows, and not of precursors chosen on the way."""
    count, width = np.bincount(label + 1)[label + 1], isolations.high - isolations.low
    if np.isnan(width).all():
        return np.full(len(label), np.mean(count >= max(MIN_CYCLES, REGULAR_SHARE * cycles)) > 0.9)
    recurs = (count >= max(MIN_CYCLES, RECURRING_SHARE * cycles)) | ((width > SURELY_DIA_DA) & (count > 1))
    wide = width > WIDEST_DDA_DA
    if np.count_nonzero(recurs & wide) <= 0.8 * np.count_nonzero(wide):
        return np.asarray(recurs & (width > ALL_ION_DA))
    narrow_too = wide.all() or (recurs[~wide].mean() > 0.8 and not (width > ALL_ION_DA).any())
    return np.asarray(wide | narrow_too)


def _scheme(run: Run, isolations: Isolations, label: Array, parameters: AcquisitionParameters) -> Acquisition:
    groups = [isolations.take(label == number) for number in np.unique(label[label >= 0])]
    if (table := sorted(parameters.windows)) and parameters.mode != "all-ion":
        if len(groups) != len(table):
            raise InputError(
                f"{run.name}: has {len(groups)} windows, but acquisition.windows lists {len(table)}"
            )
        return Acquisition(
            "swath", tuple(Window(*ends, each.scan) for ends, each in zip(table, groups, strict=True))
        )
    if np.isnan(isolations.low).any() or parameters.mode == "all-ion":
        note = "its DIA scans state no isolation width, so it is treated as all-ion; give acquisition.windows if it is SWATH"
        in_doubt = parameters.mode != "all-ion" and (isolations.selected_mz > 0).any()
        windows = tuple(Window(0, MAX_MZ, each.scan) for each in groups)
        return Acquisition("all-ion", windows, note if in_doubt else None)
    windows = tuple(Window(float(each.low[0]), float(each.high[0]), each.scan) for each in groups)
    is_all_ion = len(windows) == 1 and windows[0].high - windows[0].low > UNSELECTIVE_DA
    return Acquisition("all-ion" if is_all_ion else "swath", windows)


def acquisition_of(
    run: Run, polarity: int, parameters: AcquisitionParameters, streams: list[Stream] | None = None
) -> Acquisition:
    """The longest of the polarity's `streams` marks the cycles; without them, every MS1 scan does."""
    ms2, forced = run.scans(2, polarity), parameters.mode
    if not len(ms2) or forced == "ms1":
        return Acquisition("ms1")
    survey = max((stream.scans for stream in streams), key=len) if streams else run.scans(1, polarity)
    isolations = run.isolations_of(ms2)
    isolations = isolations.take(isolations.distinct)
    label = _labels(run, isolations, survey, by_place=len(parameters.windows) > 1)
    fixed = (
        _independent(isolations, label, len(survey))
        if forced == "auto"
        else np.full(len(label), forced != "dda")
    )
    if not fixed.any():
        return Acquisition("dda", dependent=ms2)
    scheme = _scheme(run, isolations.take(fixed), label[fixed], parameters)
    return replace(scheme, dependent=ms2[~np.isin(ms2, isolations.scan[fixed])])
