"""The names of an animal's outputs, in one place. They follow BIDS derivatives as sMRIPrep writes them."""

import re
from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from pathlib import Path
from typing import Self

from PREEMACS.errors import InputError
from PREEMACS.system.files import read_json_or_nothing

SIDES = ("L", "R")
LABEL = re.compile(r"[A-Za-z0-9+]+")  # of a subject, a session or any other BIDS entity
SCAN = "scan"  # a key that stands for "t1", or for "t2" in an animal that has no T1w
BRAIN, CORTEX = (SCAN, "mask"), ("white", "pial", "cortex")  # keys that stages often read together
HEAD = (*BRAIN, "damage")
ANATOMY = (*HEAD, "from_template", "posteriors")
MAPS = ("thickness", "myelin")  # the maps that are also resampled to the template
OWN_SEGMENTATIONS = ("cortex", "lobes", "aseg")

NAMES = {
    "t1": "desc-preproc_T1w.nii.gz",
    "t2": "desc-preproc_T2w.nii.gz",
    "sidecar": "desc-preproc_T1w.json",  # the record of Module 1, also where there is no T1w
    "t2_sidecar": "desc-preproc_T2w.json",
    "mask": "desc-brain_mask.nii.gz",
    "original_mask": "space-orig_desc-brain_mask.nii.gz",
    "original_mask_sidecar": "space-orig_desc-brain_mask.json",
    "mask_uncertainty": "space-orig_desc-maskuncertainty_probseg.nii.gz",
    "mask_uncertainty_sidecar": "space-orig_desc-maskuncertainty_probseg.json",
    "from_original": "from-orig_to-T1w_mode-image_xfm.txt",
    "to_original": "from-T1w_to-orig_mode-image_xfm.txt",
    "damage": "desc-damage_dseg.nii.gz",
    "damage_names": "desc-damage_dseg.tsv",
    "damage_sidecar": "desc-damage_dseg.json",
    "to_template": "from-T1w_to-PREEMACS_mode-image_xfm.h5",
    "from_template": "from-PREEMACS_to-T1w_mode-image_xfm.h5",
    "posteriors": "desc-structures_probseg.nii.gz",
    "posteriors_sidecar": "desc-structures_probseg.json",
    "aseg_names": "desc-aseg_dseg.tsv",
    "aseg": "desc-aseg_dseg.nii.gz",
    "quality": "quality.json",
    "white_mask": "desc-white_mask.nii.gz",
    "ribbon": "desc-ribbon_mask.nii.gz",
    "lobe_table": "seg-lobes_morph.tsv",
    "cortex_table": "seg-cortex_morph.tsv",
    "structure_table": "seg-aseg_morph.tsv",
    "surface_quality": "desc-surface_quality.json",
    **{f"{name}_cifti": f"{name}.dscalar.nii" for name in MAPS},
    **{f"{name}_41k_cifti": f"space-PREEMACS_den-41k_{name}.dscalar.nii" for name in MAPS},
    "spec": "wb.spec",
}
HEMISPHERE_NAMES = {
    **{name: f"{name}.surf.gii" for name in ("white", "pial", "midthickness", "inflated", "sphere")},
    **{name: f"{name}.shape.gii" for name in (*MAPS, "curv", "sulc", "area")},
    "registered": "desc-reg_sphere.surf.gii",
    "cortex": "desc-cortex_mask.label.gii",
    "damaged": "desc-damage_mask.label.gii",
    "error": "thicknesserror.shape.gii",
    "error_41k": "space-PREEMACS_den-41k_thicknesserror.shape.gii",
    "lobes": "seg-lobes_dseg.label.gii",
    **{f"{name}_{n}": f"space-PREEMACS_den-{n}_{name}.shape.gii" for name in MAPS for n in ("41k", "164k")},
}
# The pictures that Module 1 draws for the report, since only it has the raw scans at hand.
PICTURES = {
    "marker": "marker.png",
    **{key: f"{key}.jpg" for key in ("pose_before", "pose_after", "uncertainty", "bias")},
}
# The pictures that the report draws from stored results.
REPORT_PICTURES = ("mask", "t2", "damage", "template", "outlines", "thickness", "myelin", "errors", "doubts")
GROUP_PAGE, GROUP_TABLE = "group.html", "group_quality.tsv"
RATINGS_TABLE, SET_ASIDE = "view_ratings.tsv", "set_aside"
EDITABLE = ("mask", "damage", "white_mask")
EDIT_EXTENSIONS = (".nii.gz", ".nii", ".mgz", ".nrrd", ".seg.nrrd", ".mha")
# A record names a file by one of these attributes and the path within it, with * for the animal's name.
PLACES = ("anat", "edits", "times", "log", "maps", "freesurfer", "report", "sourcedata")
AVERAGE = "longitudinal"  # the folder beside a subject's sessions
# The files that are only there for the user: no measure, group or mapping rests on them.
UNREAD = re.compile(
    r"^(report|freesurfer|maps)|\.(spec|dscalar\.nii|jpg|png)$|_dseg\.tsv$|uncertainty|probseg\.json$"
    r"|(seg-[\w+]+|aseg)_dseg\.nii\.gz$|_space-(?!orig).*\.(nii\.gz|json|surf\.gii)$"
)


@dataclass(frozen=True)
class OutputPaths:
    """The paths of one subject, or of one session of it, in an output folder.

    With a `root`, the paths lead into a draft of its results.
    """

    out: Path
    subject: str
    session: str | None = None
    _: KW_ONLY
    root: Path | None = None
    sees_drafts: bool = False  # whether the paths of its average or its sessions lead into their drafts

    @classmethod
    def named(cls, out: Path, subject: str, session: str | None = None) -> "OutputPaths":
        return cls(out.resolve(), bids_label(subject, "sub"), session and bids_label(session, "ses"))

    @classmethod
    def called(cls, out: Path, name: str) -> "OutputPaths":
        """Return the paths for a name such as sub-01_ses-2."""
        subject, _, session = name.partition("_ses-")
        return cls.named(out, subject, session or None)

    @property
    def entities(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @cached_property
    def name(self) -> str:
        return "_".join(self.entities)

    @cached_property
    def home(self) -> Path:
        return self.out.joinpath(*self.entities)

    @cached_property
    def anat(self) -> Path:
        return (self.root or self.home) / "anat"

    @cached_property
    def log(self) -> Path:
        return (self.root or self.home) / "log"

    @property
    def record_path(self) -> Path:
        return self.log / "record.json"

    @property
    def finished(self) -> Self:
        return replace(self, root=None, sees_drafts=False)

    @property
    def draft(self) -> Self:
        """The paths where new results are built, until they take the place of the finished ones."""
        return replace(self, root=self.home / "log" / ".draft", sees_drafts=True)

    @property
    def latest(self) -> Self:
        """The results that a running command goes on from: its draft if it has one."""
        return self.draft if self.draft.record_path.exists() else replace(self, root=None, sees_drafts=True)

    def key(self, path: Path) -> str:
        """Return the name of a file in this animal's record, which holds wherever the animal is moved."""
        for place in PLACES:
            if path.is_relative_to(folder := getattr(self, place)):
                inner = path.relative_to(folder).parts
                return "/".join((place, *inner)).replace(f"/{self.name}_", "/*_")
        part = path.relative_to(self.out / self.entities[0]).parts[0]
        if (relative := self.relative(part)).home == self.home or not path.is_relative_to(relative.home):
            raise ValueError(f"{path} is in no place of {self.name}")
        return f"{part}/{relative.key(path)}"

    def place(self, key: str) -> Path:
        """Return the file that a record's key stands for."""
        place, _, inner = key.partition("/")
        if place in PLACES:
            return getattr(self, place) / inner.replace("*", self.name)
        return self.relative(place).place(inner)

    def owner(self, key: str) -> tuple["OutputPaths", str]:
        """Return the animal whose record has a file's checksum, and the file's key there."""
        place, _, inner = key.partition("/")
        return (self, key) if place in PLACES else (self.relative(place), inner)

    def is_read(self, key: str) -> bool:
        return not UNREAD.search(key)

    def relative(self, folder: str) -> "OutputPaths":
        """Return the subject's average or one of its sessions, by the name of its folder."""
        if folder == AVERAGE:
            return self.average
        session = OutputPaths(self.out, self.subject, folder.removeprefix("ses-"))
        return session.latest if self.sees_drafts else session

    @property
    def mask_check(self) -> Path:
        """The warnings about a brain mask that the user edited."""
        return self.log / "mask_check.json"

    @property
    def leftover_bias(self) -> Path:
        """The field that later stages divide out of the scans, where large damage has misled Module 1."""
        return self.log / "leftover_bias.nii.gz"

    @property
    def damage_found(self) -> Path:
        """A file that exists only if there is damage, so a search that finds none outdates no result."""
        return self.log / "damage_found.json"

    @property
    def presurf_aseg(self) -> Path:
        """The aseg as the tissue model gave it, before there were surfaces."""
        return self.log / "aseg_presurf.nii.gz"

    @property
    def bounded_aseg(self) -> Path:
        """The aseg with cortex and white matter redrawn from the surfaces."""
        return self.log / "aseg_bounded.nii.gz"

    def automatic(self, key: str) -> Path:
        """Return the file with an EDITABLE output as it is without the user's edit."""
        return self.log / f"automatic_{key}.nii.gz"

    @property
    def warnings(self) -> list[str]:
        """The stored warnings about the animal's scans, edited mask, damage and surfaces."""
        paths = self.path("sidecar"), self.mask_check, *self.paths("damage_sidecar", "surface_quality")
        return [text for path in paths for text in read_json_or_nothing(path).get("Warnings", [])]

    @property
    def has_damage(self) -> bool:
        return bool(read_json_or_nothing(self.path("damage_sidecar")).get("Places"))

    @property
    def is_t2_only(self) -> bool:
        """Whether Module 1 was run on a T2w alone."""
        return read_json_or_nothing(self.path("sidecar")).get("T1wRuns") == []

    @property
    def edits(self) -> Path:
        """The user's corrections. A draft from other scans starts without them, in a folder of its own."""
        return self.root / "edits" if self.root and (self.root / "edits").exists() else self.home / "edits"

    @property
    def lesion_mask(self) -> Path:
        """The copy of the user's lesion mask, in the coordinates that it came in."""
        return self.edits / f"{self.name}_label-lesion_mask.nii.gz"

    @property
    def lesion_placement(self) -> Path:
        return self.edits / "drawn-on" / "lesion_mask.json"

    @property
    def report(self) -> Path:
        return (self.root or self.out) / f"{self.name}.html"

    @property
    def sourcedata(self) -> Path:
        return self.out / "sourcedata"

    @cached_property
    def freesurfer(self) -> Path:
        return (self.root or self.sourcedata) / "freesurfer" / self.name

    @property
    def times(self) -> Path:
        """The file with the times of the subject's sessions. While it exists, runs are longitudinal."""
        return self.out / self.entities[0] / AVERAGE / "log" / "times.json"

    @property
    def recon_all(self) -> Path:
        """The folder where the FreeSurfer engine works, with voxels declared as 1 mm."""
        return self.sourcedata / "recon-all" / self.name

    @property
    def freesurfer_sidecar(self) -> Path:
        """The sidecar that exists if, and only if, FreeSurfer made the surfaces."""
        return self.anat / f"{self.name}_desc-freesurfer_thickness.json"

    def freesurfer_thickness(self, side: str) -> Path:
        return self.anat / f"{self.name}_hemi-{side}_desc-freesurfer_thickness.shape.gii"

    def path(self, key: str, side: str | None = None) -> Path:
        """Return the file of a key in the tables above. Any other key is itself the end of the name."""
        key = scan_key(self.is_t2_only) if key == SCAN else key
        ending = f"hemi-{side}_{HEMISPHERE_NAMES.get(key, key)}" if side else NAMES.get(key, key)
        return self.anat / f"{self.name}_{ending}"

    def in_space(self, entities: str, key: str, side: str | None = None) -> Path:
        """Return the file of a key in another space, given as in space-Yerkes19_den-32k."""
        key = scan_key(self.is_t2_only) if key == SCAN else key
        return self.path(f"{entities}_{(HEMISPHERE_NAMES if side else NAMES).get(key, key)}", side)

    @property
    def maps(self) -> Path:
        """The folder with the user's own data on its surfaces."""
        return self.home / "maps"

    def region_table(self, atlas: str) -> Path:
        return self.anat / f"{self.name}_seg-{atlas}_morph.tsv"

    def region_labels(self, atlas: str, side: str | None = None) -> Path:
        """Return the file of an atlas's labels in the volume, or on one side's surface."""
        ending = f"hemi-{side}_seg-{atlas}_dseg.label.gii" if side else f"seg-{atlas}_dseg.nii.gz"
        return self.anat / f"{self.name}_{ending}"

    def region_names(self, atlas: str) -> Path:
        return self.anat / f"{self.name}_seg-{atlas}_dseg.tsv"

    @property
    def segmentations(self) -> list[str]:
        """The names of the segmentations that have a `region_table`."""
        found = (
            path.name.split("_seg-")[1].split("_")[0] for path in self.anat.glob(self.region_table("*").name)
        )
        return sorted(found, key=lambda name: ((*OWN_SEGMENTATIONS, name).index(name), name))

    def picture(self, key: str) -> Path:
        return self.log / PICTURES[key]

    def report_picture(self, key: str) -> Path:
        return self.log / f"report_{key}.jpg"

    def edit_places(self, key: str) -> list[Path]:
        """Return the files in which the user can save a correction of an EDITABLE output."""
        stem, folder = self.path(key).name.removesuffix(".nii.gz"), self.edits
        return [folder / (stem + extension) for extension in EDIT_EXTENSIONS]

    def edit(self, key: str) -> Path | None:
        """Return the user's correction of an EDITABLE output, if there is one."""
        found = [path for path in self.edit_places(key) if path.exists() or path.is_symlink()]
        if len(found) > 1:
            raise InputError(f"{found[0]} and {found[1].name} correct the same mask: move one of them away.")
        return found[0] if found else None

    def paths(self, *keys: str) -> list[Path]:
        """Return the files of these keys, with both hemispheres where there are two."""
        single = {SCAN, *NAMES}
        return [self.path(key, side) for key in keys for side in ((None,) if key in single else SIDES)]

    @property
    def average(self) -> "AveragePaths":
        """The paths of the subject's average over sessions, whether or not there is one."""
        average = AveragePaths(self.out, self.subject)
        return average.latest if self.sees_drafts else average

    def average_paths(self, *keys: str) -> list[Path]:
        """Return this session's transform to its average, and these files of the average if it has one."""
        if not self.session:
            return []
        average = self.average
        return [average.placement(self), *(average.paths(*keys) if average_of(self) else [])]

    def all_paths(self) -> list[Path]:
        return self.paths(*NAMES, *HEMISPHERE_NAMES)


@dataclass(frozen=True)
class AveragePaths(OutputPaths):
    """The paths of a subject's average, from which its sessions' surfaces start in a longitudinal run."""

    @cached_property
    def home(self) -> Path:
        return self.out / self.name / AVERAGE

    @property
    def average(self) -> "AveragePaths":
        return self

    @property
    def report(self) -> Path:
        return (self.root or self.out) / f"{self.name}_{AVERAGE}.html"

    @property
    def change_sidecar(self) -> Path:
        return self.anat / f"{self.name}_change.json"

    def placement(self, session: OutputPaths) -> Path:
        return self.anat / f"{session.name}_from-T1w_to-longitudinal_mode-image_xfm.txt"

    def change_map(self, side: str, session: OutputPaths | None = None, density: str | None = None) -> Path:
        """Return the map of a session's change since the first, or with no session that of the rate."""
        space = f"space-PREEMACS_den-{density}_" if density else ""
        name, kind = (session.name, "change") if session else (self.name, "rate")
        return self.anat / f"{name}_hemi-{side}_{space}desc-{kind}_thickness.shape.gii"

    def region_table(self, atlas: str) -> Path:
        """Return the table of an atlas's rates of change."""
        return self.anat / f"{self.name}_seg-{atlas}_desc-rate_morph.tsv"


def scan_key(is_t2_only: bool) -> str:
    """Return the key of the image that anatomy is read from."""
    return "t2" if is_t2_only else "t1"


def average_of(animal: OutputPaths) -> AveragePaths | None:
    """Return the paths of the average that this session is part of, if any."""
    return animal.average if animal.session and animal.average.placement(animal).exists() else None


def template_sphere_name(side: str, density: str) -> str:
    return f"tpl-PREEMACS_hemi-{side}_den-{density}_sphere.surf.gii"


def bids_label(text: str, entity: str) -> str:
    label = text.removeprefix(f"{entity}-")
    if not LABEL.fullmatch(label):
        raise InputError(f"{text!r} cannot be a BIDS {entity}- label: use letters and digits only, or +.")
    return label
