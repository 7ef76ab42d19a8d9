"""The first look at the runs: correcting headers, finding each brain, and leaving out bad runs."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np

from PREEMACS.anatomy.template import Template
from PREEMACS.errors import InputError
from PREEMACS.networks.mask_model import MaskModel
from PREEMACS.preprocessing import header_fixes, run_checks
from PREEMACS.preprocessing.brain_mask import NoBrainError, Outline, find_brain, given_brain
from PREEMACS.preprocessing.flair import FlairError, check_not_flair
from PREEMACS.preprocessing.pose import SURE_LIKENESS, UPRIGHT, relative_length
from PREEMACS.preprocessing.voxel_size import find_brain_of_true_size
from PREEMACS.quality.metrics import is_stripped
from PREEMACS.scans.corrections import Corrections
from PREEMACS.scans.masks import Mask
from PREEMACS.scans.reading import Scan

MIN_CLARITY = 0.6  # a run with less than this share of the best run's clarity is left out
SAME_LENGTH = 0.1  # two outlines of one brain differ by less than this share


@dataclass(frozen=True, eq=False)
class Run:
    scan: Scan
    outline: Outline
    mask_warnings: Sequence[str] = ()


@dataclass(frozen=True)
class Intake:
    first: Run  # gives the coordinates, even if it is too poor to be averaged
    uprighting: np.ndarray  # 4x4, from its mm to the output's
    t1: list[Run]
    t2: list[Run]
    warnings: list[str]


def take_in(
    t1: list[Scan],
    t2: list[Scan],
    mask: Mask | None,
    corrections: Corrections,
    template: Template,
    model: MaskModel,
) -> Intake:
    main, leading = ("T1w", t1) if t1 else ("T2w", t2)
    search = _Search(leading[0], corrections, template, model)
    warnings = list(dict.fromkeys(warning for scan in t1 + t2 for warning in scan.warnings))
    found: dict[str, list[Run]] = {"T1w": [], "T2w": []}
    for contrast, scan in [*(("T1w", scan) for scan in t1), *(("T2w", scan) for scan in t2)]:
        try:
            run = search.later_run(scan, found[main][0]) if found[main] else search.first_run(scan, mask)
            if _could_be_flair(run, has_t1=bool(t1)):
                check_not_flair(run.scan, run.outline.pose, template)
        except (NoBrainError, FlairError) as error:
            if scan is leading[-1] and not found[main]:
                raise
            is_flair = isinstance(error, FlairError)
            fault = "looks like a FLAIR" if is_flair else "shows no brain that could be aligned"
            warnings.append(f"{scan.name} {fault}, and was left out.")
            continue
        run_checks.check_contrast(run.scan, run.outline, contrast)
        found[contrast].append(run)
        warnings += run.mask_warnings
    kept = {contrast: _clear_runs(runs, template) for contrast, runs in found.items()}
    for contrast, run in ((contrast, run) for contrast, runs in found.items() for run in runs):
        if run not in kept[contrast]:
            warnings.append(
                f"{run.scan.name} is much less clear than the best run, as after motion, and was left out."
            )
    first = found[main][0]
    uprighting = np.eye(4) if corrections.give_the_pose else first.outline.pose.uprighting
    return Intake(first, uprighting, kept["T1w"], kept["T2w"], warnings)


@dataclass(frozen=True)
class _Search:
    described: Scan  # the run that the corrections speak of
    corrections: Corrections
    template: Template
    model: MaskModel

    def first_run(self, scan: Scan, mask: Mask | None) -> Run:
        scan = next(self._at_likely_sizes(scan))
        if mask:
            near = UPRIGHT if self.corrections.give_the_pose else None
            return Run(scan, *given_brain(scan, mask, self.template, self.model, near))
        head = replace(scan, volume=header_fixes.around_commissures(scan, self.corrections.commissures))
        if self.corrections.give_the_pose:
            return Run(scan, self._outline_in_given_pose(head))
        return Run(scan, self._outline(head))

    def later_run(self, scan: Scan, first: Run) -> Run:
        """Find the brain in a later run, at the voxel size that makes it as large as the first run's."""
        readings = list(self._at_likely_sizes(scan))
        length = relative_length(first.outline.mask, self.template)
        for reading in readings if len(readings) > 1 else []:
            with suppress(NoBrainError):
                outline = find_brain(reading, self.template, self.model)
                if abs(relative_length(outline.mask, self.template) / length - 1) < SAME_LENGTH:
                    return Run(reading, outline)
        return Run(readings[-1], self._outline(readings[-1]))

    def _at_likely_sizes(self, scan: Scan) -> Iterator[Scan]:
        """Yield the scan at each likely voxel size: as given, scaled like the first run, as declared."""
        turn = header_fixes.turning(self.described, self.corrections)
        sizings = [header_fixes.resizing(one, self.corrections.voxel_size) for one in (scan, self.described)]
        for index, sizing in enumerate([*sizings, np.eye(4)]):
            if not any(np.allclose(sizing, other, atol=1e-3) for other in sizings[:index]):
                yield scan.moved(turn @ sizing)

    def _outline(self, scan: Scan) -> Outline:
        return find_brain_of_true_size(scan, self.template, self.model, bool(self.corrections.voxel_size))

    def _outline_in_given_pose(self, scan: Scan) -> Outline:
        """Outline the brain in the pose that the user gave, and refuse a pose that is plainly wrong."""
        with suppress(NoBrainError):
            searched = self._outline(scan)
            if searched.pose.tilt_degrees < 60:
                return searched
            if abs(searched.pose.likeness) > SURE_LIKENESS:
                code = header_fixes.axis_code(searched.pose.uprighting @ scan.volume.affine)
                raise InputError(
                    f"The brain in {scan.path} does not lie as given, since its axes point to {code}: "
                    "leave out --sphinx and --orientation."
                )
        return find_brain(scan, self.template, self.model, UPRIGHT)


def _could_be_flair(run: Run, has_t1: bool) -> bool:
    """Return False for a plain T1w, and for a bare brain alone, which may be fixed and in a dark bath."""
    if run.outline.pose.likeness > SURE_LIKENESS:
        return False
    return has_t1 or not is_stripped(run.scan.volume.resampled(run.outline.mask), run.outline.mask.data)


def _clear_runs(runs: list[Run], template: Template) -> list[Run]:
    if len(runs) < 2:
        return runs
    clarity = {run: run_checks.clarity(run.scan, run.outline, template) for run in runs}
    return [run for run in runs if clarity[run] >= MIN_CLARITY * max(clarity.values())]
