"""MRIQC's anatomical image quality metrics (Esteban et al. 2017), on macaque priors."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import ndimage, stats

from PREEMACS.anatomy.contrast import with_t1_contrast
from PREEMACS.anatomy.graft import grafted
from PREEMACS.anatomy.segmentation import Anatomy
from PREEMACS.anatomy.structures import FLUID, Structure
from PREEMACS.image.volume import Volume, flanked, largest_component
from PREEMACS.quality.boundary_metrics import stated_errors
from PREEMACS.quality.cortex_metrics import cortex_metrics
from PREEMACS.system.threads import together

Metrics = dict[str, float | None]  # None where a metric cannot be computed

WHITE = (Structure.WHITE, Structure.CEREBELLAR_WHITE, Structure.BRAINSTEM)
TISSUES = {"csf": FLUID, "gm": tuple(s for s in Structure if s not in FLUID + WHITE), "wm": WHITE}
STATISTICS = ("k", "mad", "mean", "median", "n", "p05", "p95", "stdv")
WHITE_MEDIAN = 1000.0  # MRIQC's scale, which makes the summaries comparable between scanners
PURE = 0.9
MIN_VOXELS = 100
SKULL_MM = (4.0, 10.0)  # from the brain
STRIPPED_SPREAD = 0.2  # of the brain's median, which bone and muscle span several times
RAYLEIGH_FACTOR = np.sqrt(2 - np.pi / 2)  # the spread of air over the spread of the noise


@dataclass(frozen=True)
class Samples:
    """The voxel values that MRIQC's formulas are applied to, on its scale of intensities."""

    head: np.ndarray
    air: np.ndarray
    brain: np.ndarray
    tissues: dict[str, np.ndarray]  # the probabilities of the voxels in `brain`
    priors: dict[str, np.ndarray]

    @classmethod
    def of(cls, anatomy: Anatomy, head: Volume) -> Self:
        t1, mask = anatomy.brain.scan, anatomy.brain.intact
        brain, places_mm = t1.data[mask].astype("f8"), anatomy.in_template.data[mask]
        tissues = {name: anatomy.probability(members)[mask].clip(0, 1) for name, members in TISSUES.items()}
        priors = {
            name: anatomy.template.prior(members).sample(places_mm) for name, members in TISSUES.items()
        }
        scale = WHITE_MEDIAN / np.median(brain[tissues["wm"] >= PURE * tissues["wm"].max()])
        head = head.like(head.data * np.float32(scale))
        has_air = not is_stripped(head, t1.like(mask).resampled(head).data > 0.5)
        return cls(head.data, head.data[air_mask(head) & has_air], brain * scale, tissues, priors)


def measure_quality(anatomy: Anatomy, head: Volume, bias: dict[str, float]) -> Metrics:
    """Compute every metric. `head` is the whole preprocessed scan, and `bias` is from `bias_metrics`."""
    mask, whole = anatomy.brain.whole, grafted(anatomy)  # the edges of damage would pass for artefacts
    as_t1 = replace(whole, brain=with_t1_contrast(whole.brain))  # so that each metric means one thing
    with np.errstate(all="ignore"):
        widths = smoothness_voxels(anatomy.brain.scan.data, anatomy.brain.intact)
        parts = together(
            lambda: stated_errors(whole),
            lambda: cortex_metrics(as_t1),
            lambda: mriqc_metrics(Samples.of(anatomy, head)),
        )
        metrics = {
            **{name: value for part in parts for name, value in part.items()},
            **bias,
            "fwhm_avg": widths.mean(),
            **{f"fwhm_{axis}": width for axis, width in zip("xyz", widths, strict=True)},
            "mask_template_dice": _dice(mask, anatomy.template.mask.sample(anatomy.in_template.data) > 0.5),
        }
    return {name: float(value) if np.isfinite(value) else None for name, value in sorted(metrics.items())}


def mriqc_metrics(samples: Samples) -> dict[str, float]:
    summaries = {name: summary(samples.brain, weights) for name, weights in samples.tissues.items()}
    summaries["bg"] = air = summary(samples.air, np.ones_like(samples.air))
    grey, white = summaries["gm"], summaries["wm"]
    contrast = abs(white["median"] - grey["median"])
    metrics = {
        "cjv": (white["mad"] + grey["mad"]) / contrast,
        "cnr": contrast / np.sqrt(np.nan_to_num(air["stdv"]) ** 2 + grey["stdv"] ** 2 + white["stdv"] ** 2),
        "efc": entropy_focus(samples.head[samples.head > 0]),
        "wm2max": white["median"] / np.percentile(samples.head, 99.95),
    }
    for name, values in samples.tissues.items():
        own, prior = summaries[name], samples.priors[name]
        metrics[f"icvs_{name}"] = values.sum() / sum(other.sum() for other in samples.tissues.values())
        metrics[f"rpve_{name}"] = residual_partial_volume(values)
        metrics[f"tpm_overlap_{name}"] = np.minimum(values, prior).sum() / np.maximum(values, prior).sum()
        metrics[f"snr_{name}"] = own["median"] / (own["stdv"] * np.sqrt(own["n"] / (own["n"] - 1)))
        metrics[f"snrd_{name}"] = RAYLEIGH_FACTOR * own["median"] / air["mad" if air["mad"] > 1 else "stdv"]
    for kind in ("snr", "snrd"):
        metrics[f"{kind}_total"] = np.mean([metrics[f"{kind}_{name}"] for name in TISSUES])
    return metrics | {f"summary_{name}_{key}": own[key] for name, own in summaries.items() for key in own}


def bias_metrics(field: np.ndarray) -> dict[str, float]:
    """Return the median and range of the bias field in the brain, once it is scaled to a mean of 1."""
    low, median, high = np.percentile(field / field.mean(), [5, 50, 95])
    return {"inu_med": float(median), "inu_range": float(high - low)}


def summary(values: np.ndarray, weights: np.ndarray) -> dict[str, float]:
    """Return a tissue's weighted statistics of rounded values. Kurtosis and MAD use its likely voxels."""
    if weights.sum() < MIN_VOXELS:
        return dict.fromkeys(STATISTICS, np.nan)
    levels, members = np.unique(values[weights > 0].round(), return_inverse=True)
    shares, likely = np.bincount(members, weights[weights > 0]), values[weights > weights.max() / 2]
    if len(levels) == 1:
        return dict.fromkeys(STATISTICS, np.nan)
    p05, median, p95 = np.quantile(levels, [0.05, 0.5, 0.95], weights=shares, method="inverted_cdf")
    mad = np.median(abs(likely - median)) / stats.norm.ppf(0.75)
    mean = np.average(levels, weights=shares)
    spread = np.sqrt(np.average((levels - mean) ** 2, weights=shares))
    found = (stats.kurtosis(likely), mad, mean, median, shares.sum(), p05, p95, spread)
    return dict(zip(STATISTICS, found, strict=True))


def is_stripped(head: Volume, brain: np.ndarray) -> bool:
    """Return whether the skull and muscle have been replaced by a dark or an even background."""
    steps = [round(mm / head.spacing_mm.min()) for mm in SKULL_MM]
    distance = ndimage.distance_transform_cdt(~brain, "taxicab")
    around = head.data[(distance > steps[0]) & (distance <= steps[1])]
    spread = np.ptp(np.percentile(around, [5, 95])) if around.size else 0
    return bool(spread < STRIPPED_SPREAD * np.median(head.data[brain]))


def air_mask(head: Volume) -> np.ndarray:
    """Return a mask of the air beside and above the head. It is empty for stripped scans and MP2RAGE."""
    solid = ndimage.binary_dilation(head.smoothed(0.7).data > 0.25 * WHITE_MEDIAN, iterations=2)
    for axis in range(3):  # dark bone and cavities have tissue on both sides of them
        solid = flanked(solid, axis)
    air = ~largest_component(solid) & (head.data > 0)
    air[..., : head.shape[2] // 2] = False  # as in MRIQC, where the face and neck cast ghosts
    is_empty = np.mean(head.data[~solid] > 0) < 0.1 if air.any() else True
    return air & (not is_empty)


def entropy_focus(values: np.ndarray) -> float:
    """Return the entropy focus (Atkinson et al. 1997): 1 if all voxels are equal, 0 if only one is lit."""
    shares, root = values / np.sqrt(np.square(values).sum()), np.sqrt(len(values))
    return float(np.sum(shares * np.log(shares + 1e-16)) / (root * np.log(1 / root)))


def residual_partial_volume(probability: np.ndarray) -> float:
    """Return MRIQC's residual partial volume, which counts voxels without the tissue as decided."""
    present = probability[probability > 0]
    if not present.size:
        return np.nan
    low, high = np.percentile(present, [2, 98])
    kept = np.where((probability >= low) & (probability <= high), probability, 0)
    return float(np.maximum(kept, 1 - kept).sum() / present.size)


def smoothness_voxels(image: np.ndarray, mask: np.ndarray) -> np.ndarray:
    """Estimate the image's smoothness on each axis, as a FWHM from first differences (Forman 1995)."""
    widths = []
    for axis in range(3):
        values, inside = np.moveaxis(image, axis, 0), np.moveaxis(mask, axis, 0)
        correlation = 1 - np.diff(values, axis=0)[inside[1:] & inside[:-1]].var() / (2 * image[mask].var())
        widths.append(np.sqrt(-2 * np.log(2) / np.log(correlation)) if correlation > 0 else 0.0)
    return np.array(widths)


def _dice(first: np.ndarray, second: np.ndarray) -> float:
    return float(2 * (first & second).sum() / (first.sum() + second.sum()))
