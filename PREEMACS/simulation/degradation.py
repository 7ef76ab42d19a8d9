"""A training brain's clean scan, and that scan with artefacts of any severity."""

from dataclasses import dataclass, replace

import numpy as np
from scipy.special import expit

from PREEMACS.image.volume import Volume, largest_component
from PREEMACS.simulation import artefacts
from PREEMACS.simulation.contrasts import Contrast
from PREEMACS.simulation.meninges import hull_distance_mm
from PREEMACS.simulation.phantom import with_head_layers
from PREEMACS.simulation.surgery import Operation, Site

ARTEFACTS = (
    "noise",
    "motion",
    "ghosts",
    "blur",
    "large_voxels",
    "thick_slices",
    "weak_contrast",
    "bias",
    "dropout",
)
FLUID_LEVELS = (0.35, 1.9)  # in a T1w and in a T2w, where cortex is 1
HEAD_MARGIN_MM = 12.0
USUAL_NOISE = (0.03, 0.15)  # as shares of the grey-white contrast: no scan is as clean as an atlas
USUAL_BIAS_LOG_SD = 0.1


@dataclass(frozen=True)
class CleanScan:
    image: Volume  # zero around a stripped brain
    grey: float
    white: float

    def degraded(self, severities: dict[str, float], rng: np.random.Generator) -> Volume:
        """Return the scan with the named ARTEFACTS. A severity of 0 adds nothing, and 1 ruins the scan."""
        severity = dict.fromkeys(ARTEFACTS, 0.0) | severities
        scan = self._acquired(self._signal(severity, rng), severity, rng)
        usual = np.exp(rng.uniform(*np.log(USUAL_NOISE)))
        noise_sd = abs(self.white - self.grey) * np.hypot(usual, severity["noise"])
        scan = scan.like(artefacts.with_rician_noise(scan.data, noise_sd, rng))
        if rng.random() < 0.4:  # interpolation and the scanner's filters smooth the noise too
            scan = scan.smoothed(rng.uniform(0.15, 0.3))
        is_head = self.image.data.all()
        kept = is_head or self.image.like(self.image.data > 0).resampled(scan).data > 0.5
        return scan.like((scan.data * kept).astype("f4"))

    def _signal(self, severity: dict[str, float], rng: np.random.Generator) -> np.ndarray:
        image = self.image.data
        whiteness = self._whiteness()
        image = image - whiteness + whiteness / (1 + 6 * severity["weak_contrast"])
        image = artefacts.with_bias(image, USUAL_BIAS_LOG_SD, rng)
        if severity["bias"]:
            field = artefacts.smooth_noise(image.shape, int(rng.integers(3, 8)), rng)
            image = image * np.exp(0.7 * severity["bias"] * (field - field.mean()))
        if severity["dropout"]:
            field = artefacts.smooth_noise(image.shape, int(rng.integers(6, 12)), rng)
            edge = np.quantile(field[image > self.grey / 2], 0.3 * severity["dropout"])
            image = image * (1 - rng.uniform(0.6, 1) * expit(8 * (edge - field)))
        return image.astype("f4")

    def _whiteness(self) -> np.ndarray:
        """Return how far each voxel lies from the level of cortex towards that of white matter."""
        change, span = self.image.data - self.grey, self.white - self.grey
        # In a T2w, bone and air are darker still, and stay so.
        return (
            change.clip(0)
            if span > 0
            else np.interp(self.image.data, [0, self.white, self.grey], [0, span, 0])
        )

    def operated(self, brain: Volume, rng: np.random.Generator) -> "CleanScan":
        """Return the scan after one to three random operations. `brain` is its mask."""
        image, points = self.image.data / self.grey, self.image.points_mm()
        inside = self.image.like(brain.resampled(self.image).data > 0.5)
        grey = (self._whiteness() / (self.white - self.grey) < 0.5).astype("f4")
        centred = points - points[inside.data].mean(0)
        site = Site(centred, inside.signed_distance_mm(), grey, float(self.image.spacing_mm.mean()))
        is_t2 = self.white < self.grey
        for _ in range(rng.integers(1, 4)):
            image = Operation.random(site, rng).applied(image, FLUID_LEVELS[is_t2], is_t2, rng)
        return replace(self, image=self.image.like((self.grey * image * (self.image.data > 0)).astype("f4")))

    def _acquired(self, image: np.ndarray, severity: dict[str, float], rng: np.random.Generator) -> Volume:
        spacing_mm = self.image.spacing_mm
        if severity["motion"]:
            axes = rng.permutation(3)
            shift_voxels = 0.5 * severity["motion"] / spacing_mm[0]
            moved = artefacts.with_motion(image.transpose(axes), shift_voxels, rng)
            image = moved.transpose(np.argsort(axes))
        if severity["ghosts"]:
            image = artefacts.with_ghosts(image, 0.3 * severity["ghosts"], rng)
        scan = self.image.like(np.ascontiguousarray(image))
        if severity["blur"]:
            scan = scan.smoothed(1.3 * severity["blur"])
        across_slices = rng.permutation([0, 0, 1])
        wider_mm = 1.8 * severity["large_voxels"] + 5 * severity["thick_slices"] * across_slices
        return artefacts.with_larger_voxels(scan, spacing_mm + wider_mm) if wider_mm.any() else scan


def stripped(scan: Volume) -> Volume:
    """Cut an atlas brain out of its background, and pad it with enough zeros to hold a head."""
    brain = largest_component(scan.data > 0.08 * np.percentile(scan.data, 99.9))
    margin = round(HEAD_MARGIN_MM / scan.spacing_mm.min())
    return scan.like(scan.data.clip(0) * brain).cropped(brain, 0).padded(margin)


def as_t2w(brain: CleanScan, rng: np.random.Generator) -> Volume:
    """Give a stripped T1w the tissue levels of a random T2w, and keep its own texture."""
    image = brain.image.data / brain.grey
    t2 = Contrast.t2w(rng).repainted(image, brain.white / brain.grey, FLUID_LEVELS[0])
    return brain.image.like(brain.grey * t2 * (image > 0))


def in_simulated_head(brain: Volume, rng: np.random.Generator, is_t2: bool = False) -> Volume:
    inside = brain.data > 0
    # The layers of the head are for white matter of 1 in a T1w, and for cortex of 0.5 in a T2w.
    unit = 2 * np.median(brain.data[inside]) if is_t2 else np.percentile(brain.data[inside], 90)
    with_fluid = np.where(inside, brain.data / unit, 1) if is_t2 else np.maximum(brain.data / unit, 0.15)
    contrasts = np.stack([with_fluid, with_fluid] if is_t2 else [with_fluid], -1)
    head = with_head_layers(contrasts, hull_distance_mm([brain.like(inside)]), rng)[..., -1]
    return brain.like((unit * head.clip(1e-3)).astype("f4"))
