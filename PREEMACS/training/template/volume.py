"""An unbiased, symmetric average brain with probabilistic labels."""

from collections.abc import Iterable
from pathlib import Path

import numpy as np
from scipy.linalg import polar

from PREEMACS.anatomy.registration import source_points
from PREEMACS.anatomy.segmentation import Brain
from PREEMACS.anatomy.structures import Structure
from PREEMACS.anatomy.template import Template, load_probabilities, save_probabilities
from PREEMACS.anatomy.tissue_model import fit_tissue_model
from PREEMACS.image.volume import Volume, largest_component
from PREEMACS.networks.scales import VOXEL_MM
from PREEMACS.system.files import copy_file
from PREEMACS.training.common.parallel import in_parallel
from PREEMACS.training.common.sources import TrainingBrain
from PREEMACS.training.template.teacher_labels import starting_priors

# Each brain's tissues are scaled to these levels, out of 255, before averaging.
GREY_LEVEL, WHITE_LEVEL = 130, 200
PRIOR_SIGMA_MM = 0.35  # so few brains would otherwise leave the priors too sure
SAME_SIZE = np.eye(4)
MIRROR = np.array([-1, 1, 1])


def build_volume_template(sources: list[TrainingBrain], work_dir: Path, nprocs: int) -> Template:
    """Average the brains as aligned to NMT, then again after registering them to that first average.

    The priors come from a last registration to the finished T1w, which is how an animal will meet them.
    """
    first, second, final = (
        Template(work_dir / name) for name in ("first_average", "second_average", "template")
    )
    in_parallel(_label, sources, nprocs=nprocs)
    if not first.priors_path.exists():
        transforms = [source.cache / "to_nmt.h5" for source in sources]
        average_brains(map(_labelled, sources), transforms, sources[0].nmt.load("{}_SS"), first)
    if not second.priors_path.exists():
        pairs = in_parallel(TrainingBrain.registered, sources, first, first.folder, nprocs=nprocs)
        average_brains(map(_labelled, sources), [pair[0] for pair in pairs], first.t1, second)
    if not final.priors_path.exists():
        copy_file(second.t1_path, final.t1_path)
        _build_priors(sources, final, work_dir / "surfaces", nprocs)  # the surfaces reuse its registrations
    return final


def _build_priors(sources: list[TrainingBrain], template: Template, folder: Path, nprocs: int) -> None:
    """Write the priors of a template that has its T1w. The registrations to it are cached in `folder`."""
    pairs = in_parallel(TrainingBrain.registered, sources, template, folder, nprocs=nprocs)
    total = np.zeros((*template.t1.shape, len(Structure)), "f4")
    for source, (to_template, _) in zip(sources, pairs, strict=True):
        total += _labelled(source)[1].padded().sample(source_points(to_template, template.t1).data)
    _save_priors(template.t1.like(_symmetric(total / len(sources))), template)


def _symmetric(data: np.ndarray) -> np.ndarray:
    return (data + data[::-1]) / 2


def _save_priors(mean_posteriors: Volume, template: Template) -> None:
    save_probabilities(mean_posteriors.smoothed(PRIOR_SIGMA_MM), template.priors_path)


def _label(source: TrainingBrain) -> None:
    if not (source.cache / "posteriors.nii.gz").exists():
        brain = source.corrected()
        priors = starting_priors(source, brain.scan).data[brain.mask]
        save_probabilities(
            fit_tissue_model(brain.scan, brain.mask, priors), source.cache / "posteriors.nii.gz"
        )


def _labelled(source: TrainingBrain) -> tuple[Brain, Volume]:
    return source.corrected(), load_probabilities(source.cache / "posteriors.nii.gz")


def average_brains(
    brains: Iterable[tuple[Brain, Volume]],
    transforms: list[Path],
    target: Volume,
    result: Template,
    resized: np.ndarray = SAME_SIZE,
) -> None:
    """Write the average T1w and priors of the brains and their mirror images to `result`.

    Each brain comes with its posteriors and its transform to `target`. `resized` scales that to their size.
    """
    target = target.moved(resized)
    points = target.points_mm(target.data > 0)
    grid = Volume.box(np.vstack([points, points * MIRROR]), VOXEL_MM, margin_mm=4)
    maps = [grid.like(source_points(path, grid.moved(np.linalg.inv(resized))).data) for path in transforms]
    in_target = _mean_shape(maps, target.padded().sample_on(grid) > 0)
    images, priors = [], np.zeros((*grid.shape, len(Structure)), "f4")
    for (brain, posteriors), in_brain in zip(brains, maps, strict=True):
        pure = posteriors.data > 0.9
        levels = [np.median(brain.scan.data[pure[..., s]]) for s in (Structure.CORTEX, Structure.WHITE)]
        levelled = np.interp(
            brain.scan.data, [0, *levels, 1.2 * levels[1]], [0, GREY_LEVEL, WHITE_LEVEL, 240]
        )
        places = in_brain.sample(in_target)
        image = brain.scan.like(levelled).sample(places)
        images += [image, image[::-1]]
        priors += posteriors.padded().sample(places)
    priors = _symmetric(priors / len(maps))
    mask = largest_component(priors.sum(-1) > 0.5)
    # The median drops vessels, which are bright in some of the brains only.
    grid.like((np.maximum(np.median(images, axis=0), 1) * mask).astype("u1")).save(result.t1_path)
    _save_priors(grid.like(priors), result)


def _mean_shape(maps: list[Volume], brain: np.ndarray) -> np.ndarray:
    """Return where each voxel of the brains' mean shape lies in the target, to take out its own shape."""
    grid = maps[0]
    points = grid.points_mm()
    centred = points[brain] - points[brain].mean(0)
    shift = np.zeros_like(points)
    for in_brain in maps:
        places = in_brain.data - in_brain.data[brain].mean(0)
        turn, _ = polar(places[brain].T @ centred)
        shift += (places @ turn + points[brain].mean(0) - points) / len(maps)
    field = grid.like((shift + shift[::-1] * MIRROR) / 2).smoothed(1.0)
    in_target = points
    for _ in range(10):  # inverts the displacement
        in_target = points - field.sample(in_target)
    return in_target
