"""The metrics in users' words, and what to do about a bad one."""

from typing import NamedTuple

VERDICTS = ("minimal", "medium", "large")
TISSUE_WORDS = {"csf": "fluid", "gm": "grey matter", "wm": "white matter", "bg": "air", "total": "mean"}
STATISTIC_WORDS = {
    "k": "kurtosis",
    "mad": "median absolute deviation",
    "n": "voxel count",
    "p05": "5th percentile",
    "p95": "95th percentile",
    "stdv": "standard deviation",
}
FAMILY_TITLES = {
    "snr": "{} signal-to-noise",
    "snrd": "{} signal over the noise in air",
    "icvs": "share of {}",
    "rpve": "residual partial volume of {}",
    "tpm_overlap": "overlap of {} with the template's",
    "fwhm": "smoothness along {} in voxels",
}
CORTEX_METRICS = {
    "contrast": "grey-white contrast",
    "cortex_cnr": "contrast-to-noise in the cortex",
    "edge_detail": "sharpness of the grey-white border",
    "edge_slope": "slope across the cortex",
    "fine_detail": "share of the finest detail",
    "isotropy": "sharpness in the worst direction",
    "layer_disorder": "disorder of the cortical sheet",
    "unevenness": "unevenness of the signal",
    "white_folding": "visible folding of the white matter",
    "white_mottle": "mottling of the white matter",
    "white_share": "white matter over the template's",
}
BOUNDARY_METRICS = {
    "pial_error": "expected error of the pial boundary in mm",
    "white_error": "expected error of the white boundary in mm",
}
GATE_METRICS = CORTEX_METRICS | BOUNDARY_METRICS
TITLES = GATE_METRICS | {
    "cjv": "overlap of grey and white intensities",
    "cnr": "contrast-to-noise",
    "efc": "entropy focus",
    "wm2max": "white matter over the brightest voxels",
    "fwhm_avg": "smoothness in voxels",
    "inu_med": "median of the bias field",
    "inu_range": "range of the bias field",
    "mask_template_dice": "overlap of the mask with the template's",
    "mask_uncertainty": "mask uncertainty",
    "thickness_mm": "mean thickness in mm",
    "thickness_asymmetry": "thickness, left minus right over their mean",
    "boundary_contrast": "weakest contrast at the white surface",
}


class Cause(NamedTuple):
    is_high_good: bool
    remedy: str
    is_specific: bool = True


CAUSES = {
    "cortex_cnr": Cause(True, "the scan is noisy, so average more runs"),
    "white_mottle": Cause(False, "unless noise explains it, look for ghosts or ringing, and steady the head"),
    "edge_detail": Cause(True, "the scan is blurred, so use voxels of 0.5 mm and check for motion"),
    "isotropy": Cause(True, "use thinner slices, or check for motion along one axis"),
    "contrast": Cause(True, "use a sequence with more T1 contrast, such as MPRAGE"),
    "unevenness": Cause(False, "look for dark patches, and check the coil's placement, shim and any implant"),
    "white_folding": Cause(True, "thin gyri are lost, so check for motion, large voxels and dark patches"),
    **dict.fromkeys(
        BOUNDARY_METRICS,
        Cause(False, "look for slight motion, noise or large voxels, and add a run if you can", False),
    ),
}


def title(name: str) -> str:
    family, _, member = name.rpartition("_")
    if name in TITLES:
        text = TITLES[name]
    elif family.startswith("summary_"):
        text = f"{STATISTIC_WORDS.get(member, member)} of {TISSUE_WORDS[family.removeprefix('summary_')]}"
    else:
        text = FAMILY_TITLES.get(family, name).format(TISSUE_WORDS.get(member, member))
    return text[0].upper() + text[1:]


def figure(value: float) -> str:
    return f"{value:.0f}" if abs(value) >= 100 else f"{value:.3g}"
