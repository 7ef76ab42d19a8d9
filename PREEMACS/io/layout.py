"""The names of an animal's outputs, in one place. They follow BIDS derivatives as sMRIPrep writes them."""

import re
from dataclasses import dataclass
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.io.files import read_json_or_nothing

SIDES = ("L", "R")
SCAN = "scan"  # a key that stands for "t1", or for "t2" in an animal that has no T1w
BRAIN, CORTEX = (SCAN, "mask"), ("white", "pial", "cortex")  # keys that stages often read together
HEAD = (*BRAIN, "damage")
ANATOMY = (*HEAD, "from_template", "posteriors")
MAPS = ("thickness", "myelin")  # which are also resampled to the template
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
# What the report shows of things that Module 1 alone has at hand.
PICTURES = {
    "marker": "marker.png",
    **{key: f"{key}.jpg" for key in ("pose_before", "pose_after", "uncertainty", "bias")},
}
GROUP_PAGE, GROUP_TABLE = "group.html", "group_quality.tsv"
RATINGS_TABLE = "view_ratings.tsv"
EDITABLE = {"mask": "preprocess", "damage": "damage", "white_mask": "cortex"}  # with their stages
DAMAGE_KEPT = "The stored results are from an earlier release, and measure the damage too: use --redo."
EDIT_EXTENSIONS = (".nii.gz", ".nii", ".mgz", ".nrrd", ".seg.nrrd", ".mha")


@dataclass(frozen=True)
class OutputPaths:
    """The paths of one subject, or of one session of it, in an output folder."""

    out: Path
    subject: str
    session: str | None = None

    @classmethod
    def named(cls, out: Path, subject: str, session: str | None = None) -> "OutputPaths":
        return cls(out.resolve(), bids_label(subject, "sub"), session and bids_label(session, "ses"))

    @property
    def entities(self) -> list[str]:
        return [f"sub-{self.subject}", *([f"ses-{self.session}"] if self.session else [])]

    @property
    def name(self) -> str:
        return "_".join(self.entities)

    @property
    def anat(self) -> Path:
        return self.out.joinpath(*self.entities, "anat")

    @property
    def results(self) -> Path:
        return self.anat

    @property
    def log(self) -> Path:
        return self.anat.with_name("log")

    @property
    def failure(self) -> Path:
        """Why the last command failed, if it did."""
        return self.log / "failure.json"

    @property
    def mask_check(self) -> Path:
        """The warnings about a brain mask that the user edited."""
        return self.log / "mask_check.json"

    @property
    def leftover_bias(self) -> Path:
        """The field that later stages divide out of the scans, where large damage has misled Module 1."""
        return self.log / "leftover_bias.nii.gz"

    @property
    def presurf_aseg(self) -> Path:
        """The tissue model's own aseg. Its method 1 kept no copy here."""
        return self.log / "aseg_presurf.nii.gz"

    @property
    def bounded_aseg(self) -> Path:
        """The aseg with cortex and white matter redrawn from the surfaces."""
        return self.log / "aseg_bounded.nii.gz"

    @property
    def unbounded_aseg(self) -> Path:
        """The file that holds the tissue model's own aseg, whichever method made it."""
        return self.presurf_aseg if self.presurf_aseg.exists() else self.path("aseg")

    @property
    def warnings(self) -> list[str]:
        """Those that its stages have stored: about its scans, its edited mask, damage and surfaces."""
        paths = self.path("sidecar"), self.mask_check, *self.paths("damage_sidecar", "surface_quality")
        stored = [text for path in paths for text in read_json_or_nothing(path).get("Warnings", [])]
        return stored + [DAMAGE_KEPT] * self.measures_damage

    @property
    def measures_damage(self) -> bool:
        return self.has_damage and not self.leaves_out_damage

    @property
    def has_damage(self) -> bool:
        return bool(read_json_or_nothing(self.path("damage_sidecar")).get("Places"))

    @property
    def leaves_out_damage(self) -> bool:
        """False while it keeps the registration of a release that knew no damage, and all built on that."""
        record = read_json_or_nothing(self.log / "register.json")
        return not record or record.get("Method", 1) > 1

    @property
    def is_t2_only(self) -> bool:
        """Whether Module 1 was run on a T2w alone."""
        return read_json_or_nothing(self.path("sidecar")).get("T1wRuns") == []

    @property
    def edits(self) -> Path:
        return self.anat.with_name("edits")

    @property
    def lesion_mask(self) -> Path:
        """The copy of the user's lesion mask, in the coordinates that it came in."""
        return self.edits / f"{self.name}_label-lesion_mask.nii.gz"

    @property
    def report(self) -> Path:
        return self.out / f"{self.name}.html"

    @property
    def freesurfer(self) -> Path:
        return self.out / "sourcedata" / "freesurfer" / self.name

    @property
    def recon_all(self) -> Path:
        """Where the FreeSurfer engine works, with voxels declared as 1 mm."""
        return self.out / "sourcedata" / "recon-all" / self.name

    @property
    def last_engine(self) -> Path:
        return self.log / "engine.json"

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
    def mapped(self) -> Path:
        """The folder with the user's own data on its surfaces."""
        return self.anat.with_name("maps")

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

    def edit(self, key: str) -> Path | None:
        """The user's correction of an EDITABLE output."""
        stem = self.path(key).name.removesuffix(".nii.gz")
        paths = [self.edits / (stem + extension) for extension in EDIT_EXTENSIONS]
        found = [path for path in paths if path.exists() or path.is_symlink()]
        if len(found) > 1:
            raise InputError(f"{found[0]} and {found[1].name} correct the same mask: move one of them away.")
        return found[0] if found else None

    def paths(self, *keys: str) -> list[Path]:
        """The files of these keys, with both hemispheres where there are two."""
        single = {SCAN, *NAMES}
        return [self.path(key, side) for key in keys for side in ((None,) if key in single else SIDES)]

    @property
    def average(self) -> "AveragePaths":
        """Where its subject's average is, or would be."""
        return AveragePaths(self.out, self.subject)

    def average_paths(self, *keys: str) -> list[Path]:
        """Return this session's transform to its average and these files of the average, if it has one."""
        average = average_of(self)
        return [average.placement(self), *average.paths(*keys)] if average else []

    def all_paths(self) -> list[Path]:
        return self.paths(*NAMES, *HEMISPHERE_NAMES)


@dataclass(frozen=True)
class AveragePaths(OutputPaths):
    """The paths of a subject's average, from which its sessions' surfaces start in a longitudinal run."""

    @property
    def anat(self) -> Path:
        return self.out / self.name / "longitudinal" / "anat"

    @property
    def report(self) -> Path:
        return self.out / f"{self.name}_longitudinal.html"

    @property
    def times(self) -> Path:
        """When each session was. While this file is there, the subject's runs are longitudinal."""
        return self.log / "times.json"

    @property
    def change_sidecar(self) -> Path:
        return self.anat / f"{self.name}_change.json"

    def placement(self, session: OutputPaths) -> Path:
        return self.anat / f"{session.name}_from-T1w_to-longitudinal_mode-image_xfm.txt"

    def change_map(self, side: str, session: OutputPaths | None = None, density: str | None = None) -> Path:
        """Return the map of a session's thickness less the first's, or else that of the rate."""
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


def template_sphere_path(out: Path, side: str, density: str) -> Path:
    return out / "sourcedata" / "spheres" / f"tpl-PREEMACS_hemi-{side}_den-{density}_sphere.surf.gii"


def bids_label(text: str, entity: str) -> str:
    label = text.removeprefix(f"{entity}-")
    if not re.fullmatch(r"[A-Za-z0-9]+", label):
        raise InputError(f"{text!r} cannot be a BIDS {entity}- label: use letters and digits only.")
    return label
