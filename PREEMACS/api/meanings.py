"""What each argument of the public functions means, written once for all their docstrings."""

import inspect
import re
from collections.abc import Callable
from typing import TypeVar

Function = TypeVar("Function", bound=Callable[..., object])

CORES = "The cores to use. The default is all."  # for functions that never use a cluster
MEANINGS = {
    "t1": "T1w files, or folders of runs or of DICOM. True repeats are aligned to the first and averaged.",
    "t2": "T2w files or folders likewise, if there are any. They may be given without a T1w.",
    "subject": "The animal's label, with or without sub-. Where a list may be given, the default is all.",
    "out": "The output folder, which animals can share.",
    "session": "The session's label, for an animal scanned more than once. Stored ones default to all.",
    "mask": "Your own brain mask of the first run, in place of the network's. That is a T1w if there is one.",
    "lesion_mask": "Your outline of damage on the first run, in place of the search. The output keeps it.",
    "engine": '"native" or "freesurfer". The default is the one last used for the animal, or else "native".',
    "ignore_gate": "Make surfaces even when the quality gate expects large errors.",
    "nprocs": "The cores to use, in all or for each job on a cluster. The default is all, or one a job.",
    "memory_gb": "The memory for animals that run side by side. The default is nine tenths of what there is.",
    "work_dir": "The folder for scratch files. The default is the system's temporary folder.",
    "mask_model": 'A folder from `preemacs train mask`, or "shipped". The output folder remembers it.',
    "gate_model": 'A folder from `preemacs train gate`, or "shipped". The output folder remembers it.',
    "sphinx": "The animal lay in the sphinx pose. By default the pose is searched for.",
    "orientation": 'Where the axes of the first run point in the animal, as in "LSP".',
    "flip_lr": "Left and right are swapped in the headers, so mirror the scans.",
    "voxel_size": "The true voxel size in mm, as one number or three, where the header's is false.",
    "commissures": "Six voxel indices in the first run, of the anterior then the posterior commissure.",
    "plugin": '"SLURM", "SGE" or "PBS", to submit each animal to a cluster. The default is this machine.',
    "plugin_args": 'Settings for that scheduler, as in {"sbatch_args": "--partition=short"}.',
    "template": 'A folder from `preemacs train template`, or "shipped". The output folder remembers it.',
    "atlas_dir": "AFNI's NMT v2 release, for CHARM, SARM and D99. By default they come from TemplateFlow.",
    "atlas": "Your own labels: volumes in NMT v2 space, or on a standard mesh. The output folder keeps them.",
    "output_spaces": "Any of Yerkes19, Yerkes19:den-10k, NMT31Sym and MEBRAINS. The folder remembers them.",
    "spaces_dir": "A clone of RheMAP-Surf, or a folder from `preemacs fetch`. By default meshes are fetched.",
    "longitudinal": "Whether a subject's sessions start from their average. The default is as last time.",
    "session_times": "A table with the date or age of each session, for rates per year.",
    "redo": "Remake an earlier release's results by today's methods. By default they stay as they are.",
    "replace": "Put other scans or options in a finished animal's place, and set its results aside.",
    "bids_dir": "The dataset, which holds the sub- folders.",
    "bids_filter_file": 'A JSON file that chooses scans by their "t1w" and "t2w" entities.',
    "corrections": "A table of header corrections for each animal.",
    "participants": "A table with a participant_id column, and the variables of the formula.",
    "formula": 'A linear model of the group, as in "thickness ~ group + age".',
    "compare": "Test this animal, or ID_ses-X, against all the others.",
    "site": "The column of sites to adjust for. Harmonized values are exported too.",
    "side": "The column with each animal's treated side, which an asymmetry starts from.",
    "equal_variance": "Pool the groups' variances. By default each has its own.",
    "fwhm": "The width in mm of smoothing along the surface, up to 40. The default is 3.",
    "permutations": "How many null maps correct the tests, up to 1,000,000. The default is 5,000.",
    "seed": "The seed of the random numbers. The default is 0.",
    "files": "Volumes (3-D or 4-D), or GIFTI, CIFTI or FreeSurfer files on an animal's or standard mesh.",
    "source_space": "Where they are: orig, T1w or NMT31Sym for volumes, or a mesh. The default is inferred.",
    "align": "Align each volume rigidly to the animal's anatomy first.",
    "reference": "Align this image in their place, such as the mean EPI of a statistical map.",
    "labels": "Whether the values are labels, which are not averaged. By default their pattern tells.",
    "period": "The full turn of values that are angles, or 0 if they are not. By default their wrap tells.",
    "name": "The desc- label of the results. The default comes from the file's name.",
    "data": "thickness, thicknesserror, myelin, sulc, curv, an atlas, or the name of data that you mapped.",
    "space": 'The mesh: "native", "PREEMACS" for the template\'s, or any of `output_spaces`.',
    "surface": "The animal's shape to give that mesh: midthickness, white, pial or inflated.",
}


def explained(function: Function) -> Function:
    """Add a NumPy-style section on every argument to the function's docstring."""
    return explained_with()(function)


def explained_with(**own: str) -> Callable[[Function], Function]:
    """Do what `explained` does, for a function in which some arguments have meanings of their own."""

    def explain(function: Function) -> Function:
        meanings = MEANINGS | own
        entries = (f"{name}\n    {meanings[name]}" for name in inspect.signature(function).parameters)
        summary = inspect.getdoc(function) or ""
        function.__doc__ = "\n".join([summary, "", "Parameters", "----------", *entries])
        return function

    return explain


def meanings_in(function: Callable[..., object]) -> dict[str, str]:
    """Return what an explained function's docstring says of each argument, for --help and the manual."""
    return dict(re.findall(r"^(\w+)\n    (.*)", function.__doc__ or "", re.MULTILINE))
