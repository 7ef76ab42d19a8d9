"""Making sure that a volume in an animal's own space lies on that animal's brain, or aligning it there."""

from collections.abc import Mapping

import numpy as np

from PREEMACS.anatomy.information import on_unit_scale
from PREEMACS.errors import InputError
from PREEMACS.image.sampling import mapped
from PREEMACS.image.volume import Volume
from PREEMACS.outputs.layout import SCAN, OutputPaths
from PREEMACS.projection.appearance import Appearance
from PREEMACS.projection.owners import named_in, same_label
from PREEMACS.projection.placement import CHOICES, ORIGINAL, OUTPUT, held_share, is_on_grid_of, matrix_into
from PREEMACS.projection.rigid import Alignment, Pair
from PREEMACS.projection.series import Series
from PREEMACS.references.nmt_versions import COMMISSURE_MM, PARTLY, WHOLE, boxed_shares, nearly_fills_nmt
from PREEMACS.system.files import read_json

ENLARGEMENTS = (2, 1.5, 2.7, 3.6)  # voxel sizes are faked by these factors for human tools
BRAIN_WIDTH_MM = 55.0
# A volume may lie off its place by the larger of these. The first is half the cortex's thickness.
MAX_OFFSET_MM, MAX_OFFSET_VOXELS = 1.0, 0.6
DARK = 0.3  # a voxel under this share of the bright level is dark
MIN_DARK_SHARE = 0.1  # a scan has more dark voxels than this, since a head has air around it
MAX_NEGATIVE_SHARE = 0.1  # this share of a scan's summed magnitudes may be negative, as the noise of a PET is
BRAIN_SIZES = (0.6, 1.5)  # a map that is masked to a brain fills this many times the animal's brain volume
MIN_INSIDE_SHARE = 0.2  # this much of a smaller map, such as a slab or some clusters, must lie in the brain
CLEAR_RATIO = 1.15  # a place wins if the map covers this many times more of the brain there
RIM_MM = 3.0  # another tool's mask may be this much wider than ours
OVERRULE = f"If it is in the right place, say so with {CHOICES}."


def overlaid(series: Series, evident: str | None, animal: OutputPaths) -> str:
    """Return the coordinates in which a volume lies on the animal. Its anatomy decides, if it shows any."""
    places = _places(evident, animal)
    if _may_show_anatomy(series) and (coordinates := _by_anatomy(series, places, animal)):
        return coordinates
    coordinates = _best_covered(series, places, animal)
    if doubt := _doubt(series, coordinates, evident, animal):
        raise InputError(
            f"{series.path} {doubt}: pass an image of its session that shows the brain to --reference. "
            + OVERRULE
        )
    return coordinates


def aligned(reference: Series, coordinates: str | None, animal: OutputPaths) -> np.ndarray:
    """Return the matrix from an animal's mm to those of an image that shows its brain."""
    if np.ptp(reference.mean.data) == 0:
        raise InputError(f"{reference.path} is blank: pass an image that shows the brain to --reference.")
    starts = list(_places(coordinates, animal).values())
    if len({np.linalg.det(start) > 0 for start in starts}) > 1:  # a blurred brain is like its mirror image
        raise _either_side_of_correction(reference, animal)
    pair = Pair(Appearance.of(animal), _prepared(reference))
    found = pair.aligned(starts, is_thorough=True)
    if fault := _other_brain(reference, pair, found, animal):
        raise InputError(fault)
    if not found.agreement.is_same_brain:
        raise InputError(
            f"{reference.path} shows too little of the anatomy of {animal.name} to be aligned: "
            "pass an image of its session that shows more, as a mean EPI or an early frame, to --reference."
        )
    return found.matrix


def _by_anatomy(series: Series, places: Mapping[str, np.ndarray], animal: OutputPaths) -> str | None:
    """Return the coordinates in which a volume shows the animal's brain, or None if it shows no brain."""
    pair = Pair(Appearance.of(animal), _prepared(series))
    found = max(map(pair.fitted, places.values()), key=lambda one: one.agreement.match)
    if not found.agreement.is_same_brain:
        found = pair.aligned(list(places.values()), is_thorough=False)
    if fault := _other_brain(series, pair, found, animal):
        raise InputError(f"{fault} {OVERRULE}")
    if not found.agreement.is_same_brain:
        return None
    offset_mm, coordinates = min((_offset_mm(found, matrix, pair), own) for own, matrix in places.items())
    if offset_mm > max(MAX_OFFSET_MM, MAX_OFFSET_VOXELS * pair.image.spacing_mm.mean()):
        raise InputError(
            f"{series.path} shows the brain of {animal.name} {offset_mm:.1f} mm from its place: "
            f"add --align. {OVERRULE}"
        )
    return coordinates


def _places(coordinates: str | None, animal: OutputPaths) -> dict[str, np.ndarray]:
    """Return a matrix from the animal's mm for each distinct set of coordinates that a volume may be in."""
    places = {own: matrix_into(own, animal) for own in ([coordinates] if coordinates else [ORIGINAL, OUTPUT])}
    is_uncorrected = not coordinates and np.allclose(places[ORIGINAL], places[OUTPUT], atol=1e-4)
    return {ORIGINAL: places[ORIGINAL]} if is_uncorrected else places


def _prepared(series: Series) -> Volume:
    """Return the series' mean, scaled from 0 to 1. Air is at 0, even if it was negative."""
    data = series.mean.data
    above = data - np.percentile(data, 1)
    return series.mean.like(on_unit_scale(above if above.max() > 0 else data - data.min()))


def _may_show_anatomy(series: Series) -> bool:
    """Return whether an image is like a scan: graded, positive, and dark around its subject."""
    data = series.mean.data
    if series.labels is not None or series.cycles or not data.max() > 0 or not np.ptp(data[data != 0]):
        return False
    is_positive = -data[data < 0].sum() < MAX_NEGATIVE_SHARE * abs(data).sum()
    return bool(is_positive and np.mean(data < DARK * np.percentile(data[data > 0], 90)) > MIN_DARK_SHARE)


def _offset_mm(found: Alignment, matrix: np.ndarray, pair: Pair) -> float:
    here, there = (mapped(own, pair.appearance.points_mm) for own in (found.matrix, matrix))
    return float(np.linalg.norm(here - there, axis=1).mean())


def _other_brain(series: Series, pair: Pair, found: Alignment, animal: OutputPaths) -> str | None:
    """Return a message if an image shows another brain, or the animal's own mirrored or enlarged."""
    if found.agreement.shows_folds and pair.is_mirrored(found):
        return (
            f"{series.path} shows the brain of {animal.name} with left and right swapped: correct its header."
        )
    if found.agreement.is_same_brain:
        return None
    image, start = pair.image, matrix_into(ORIGINAL, animal)
    for factor in ENLARGEMENTS:
        if np.median(image.spacing_mm * image.shape) > BRAIN_WIDTH_MM * factor:
            smaller = Pair(pair.appearance, image.moved(np.diag([1 / factor] * 3 + [1])))
            agreement = smaller.first_aligned([start]).agreement
            if agreement.shows_folds and agreement.match > found.agreement.match:
                return (
                    f"{series.path} shows a brain about {factor:g} times as long as that of {animal.name}, "
                    "so its voxel size is probably false: correct its header."
                )
    if not found.agreement.is_other_brain:
        return None
    return (
        f"{series.path} shows a brain whose folds are not those of {animal.name}: check whose it is, "
        "and that it is neither warped nor of a false voxel size."
    )


def _best_covered(series: Series, places: Mapping[str, np.ndarray], animal: OutputPaths) -> str:
    """Return the coordinates in which a volume covers clearly more of the brain.

    If neither does, its field of view decides.
    """
    if len(places) == 1:
        return next(iter(places))
    brain = Volume.load(animal.path("mask"))
    points_mm, filled = brain.points_mm(brain.data > 0), series.volume.like(series.sizes.data > 0).padded()
    shares = {own: filled.sample(mapped(matrix, points_mm)).mean() for own, matrix in places.items()}
    if max(shares.values()) > CLEAR_RATIO * min(shares.values()):
        return max(shares, key=shares.__getitem__)
    # A volume in the corrected coordinates was resampled to our results, so it lies within their box.
    corners = mapped(np.linalg.inv(brain.affine), series.volume.corners_mm())
    beyond = np.r_[-corners.min(0), corners.max(0) + 1 - brain.shape] * brain.spacing_mm.max()
    if beyond.max() > (slack_mm := 2 * series.volume.spacing_mm.max()):
        return ORIGINAL
    if beyond.min() < -slack_mm:
        raise _either_side_of_correction(series, animal)
    return OUTPUT


def _either_side_of_correction(series: Series, animal: OutputPaths) -> InputError:
    return InputError(
        f"The header of {animal.name} was corrected, and {series.path} does not show whether it has the same "
        f"fault: add --from {ORIGINAL} if it overlays the raw scan, or --from {OUTPUT} if our results."
    )


def _doubt(series: Series, coordinates: str, evident: str | None, animal: OutputPaths) -> str | None:
    """Return a reason to doubt the place of a volume that shows no anatomy, or None if there is none."""
    if _is_of_another_session(series, evident, animal):
        return f"is from ses-{named_in(series.path, 'ses')}, unlike {animal.name}"
    if not evident and _suggests_a_template(series, coordinates, animal):
        return f"is in a template's space by its header, and not in that of {animal.name}"
    brain, is_filled = Volume.load(animal.path("mask")), series.sizes.data > 0
    size = is_filled.sum() * series.volume.voxel_mm3 / brain.mask_mm3
    if 0 < is_filled.mean() < PARTLY and size < BRAIN_SIZES[1]:
        heights = brain.like(brain.signed_distance_mm()).moved(matrix_into(coordinates, animal))
        inside = np.mean(heights.sample(series.volume.points_mm(is_filled)) < RIM_MM)
        if inside < (PARTLY if size > BRAIN_SIZES[0] else MIN_INSIDE_SHARE):
            return f"has {1 - inside:.0%} of its values outside the brain of {animal.name}"
    return None


def _suggests_a_template(series: Series, coordinates: str, animal: OutputPaths) -> bool:
    box = series.volume
    if series.is_in_a_template or nearly_fills_nmt(box) or nearly_fills_nmt(box, COMMISSURE_MM):
        return True
    return held_share(series, coordinates, animal) < PARTLY and max(boxed_shares(box)) > WHOLE


def _is_of_another_session(series: Series, evident: str | None, animal: OutputPaths) -> bool:
    session = named_in(series.path, "ses")
    if not session or same_label(session, animal.session) or is_on_grid_of(series.volume, animal.path(SCAN)):
        return False
    if animal.session:
        return True
    sidecar = read_json(animal.path("sidecar"))
    runs = [*sidecar["T1wRuns"], *sidecar["T2wRuns"]]
    return evident != OUTPUT and not any(f"ses-{session}_" in run for run in runs)
