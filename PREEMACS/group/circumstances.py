"""Where and how a model's scans were made and measured, as columns that a design can take."""

from collections import Counter
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass

import nibabel as nb
import numpy as np
from nibabel.affines import voxel_sizes

from PREEMACS.formats.headers import READ_FAILURES, affine_mm
from PREEMACS.group.cohort import MEASURES, engine, method, scans_of
from PREEMACS.group.columns import names_settings
from PREEMACS.group.formula import Formula
from PREEMACS.group.participants import Participants
from PREEMACS.outputs.layout import OutputPaths
from PREEMACS.system.files import read_json_or_nothing

# The log of a ratio of voxel sizes. Fitting the field of view changes them less, and another protocol more.
SAME_VOXEL = 0.08
# If so few animals share a circumstance, a tested mean is that of the others. With more, it is that of all.
FEW_ANIMALS = 2

Levels = dict[OutputPaths, str | None]  # None where nothing is known


@dataclass(frozen=True)
class Circumstance:
    """Something that differs between a model's scans, such as their site or voxel size."""

    name: str
    levels: list[str]  # one for each row of the design
    columns: dict[str, np.ndarray]  # to add to the design, by title


def circumstances_of(
    formula: Formula, animals: Sequence[OutputPaths], table: Participants | None
) -> list[Circumstance]:
    """Return whatever differs between the scans, other than the animals themselves."""
    scans = [scan for animal in animals for scan in _scans(animal)]
    cells = {scan: table.described(scan) if table else {} for scan in scans}
    listed = [name for name in cells[scans[0]] if name == formula.site or names_settings(name)]
    found: dict[str, Levels] = {name: {scan: cells[scan][name] for scan in scans} for name in listed}
    sizes = {scan: _voxel_mm(scan) for scan in scans}
    found["voxel size"] = _voxel_levels(sizes)
    for name, read in (("kind of scan", _kinds), ("engine", engine), ("method version", method)):
        found[name] = {scan: read(scan) for scan in scans}
    circumstances = []
    for name, levels in found.items():
        if (count := len({*levels.values()} - {None})) < 2:
            continue
        if count <= max(len(scans) / 2, 2):
            traits = _indicators(name, levels)
        elif name == "voxel size":  # too many to tell apart, but their size has a trend
            volumes = [np.nan if mm is None else np.log(mm).sum() for mm in sizes.values()]
            traits = {"log voxel volume": dict(zip(scans, volumes, strict=True))}
        else:  # nearly every scan has its own level, which is variation like any other
            continue
        joined = [" and ".join(sorted({levels[scan] or "n/a" for scan in _scans(one)})) for one in animals]
        circumstances.append(Circumstance(name, joined, _columns(traits, animals, formula.measure)))
    return circumstances


def _indicators(name: str, levels: Levels) -> dict[str, dict[OutputPaths, float]]:
    """Mark the scans of each level but the commonest."""
    return {
        f"{name} {level}": {scan: float(own == level) if own else np.nan for scan, own in levels.items()}
        for level, _ in Counter(filter(None, levels.values())).most_common()[1:]
    }


def _columns(
    traits: dict[str, dict[OutputPaths, float]], animals: Sequence[OutputPaths], measure: str
) -> dict[str, np.ndarray]:
    """Return each trait's column. A rate also gets the trait's own rate, since a step would pass for one."""
    columns = {}
    for title, trait in traits.items():
        usual = float(np.nanmean([*trait.values()]))
        own = [np.nan_to_num([trait[scan] for scan in _scans(animal)], nan=usual) for animal in animals]
        if measure == "rate":
            rates = [_rate(animal, values) for animal, values in zip(animals, own, strict=True)]
            columns[f"change to {title}"] = np.array(rates)
        starts = np.array([values[0] for values in own])
        is_centred = MEASURES[measure].is_signed and np.count_nonzero(starts) > FEW_ANIMALS
        columns[title] = starts - starts.mean() if is_centred else starts
    return columns


def _rate(animal: OutputPaths, values: np.ndarray) -> float:
    """Return the slope of a trait over an animal's sessions."""
    if not np.ptp(values):
        return 0
    times = [session["Time"] for session in read_json_or_nothing(animal.average.change_sidecar)["Sessions"]]
    return float(np.polyfit(times, values, 1)[0].round(12))


def _scans(animal: OutputPaths) -> list[OutputPaths]:
    return scans_of(animal) or [animal]


def _kinds(scan: OutputPaths) -> str:
    if scan.is_t2_only:
        return "T2w alone"
    return "T1w and T2w" if read_json_or_nothing(scan.path("sidecar")).get("T2wRuns") else "T1w alone"


def _voxel_mm(scan: OutputPaths) -> np.ndarray | None:
    """Return the sorted sides of the original scan's voxel, if they can be read."""
    with suppress(KeyError, *READ_FAILURES):
        placing = np.array(read_json_or_nothing(scan.path("sidecar"))["InputToOutput"])
        return np.sort(voxel_sizes(placing @ affine_mm(nb.load(scan.path("original_mask")))))
    return None


def _voxel_levels(sizes: dict[OutputPaths, np.ndarray | None]) -> Levels:
    """Name each scan's voxel after the first one that is about the same size."""
    levels: Levels = dict.fromkeys(sizes)
    seen: list[np.ndarray] = []
    for scan, own in sizes.items():
        if own is None:
            continue
        alike = [other for other in seen if abs(np.log(own / other)).max() < SAME_VOXEL]
        if not alike:
            seen.append(own)
        levels[scan] = " x ".join(f"{mm:.2g}" for mm in (alike[0] if alike else own)) + " mm"
    return levels
