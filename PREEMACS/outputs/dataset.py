"""An output folder as a whole: its format, its description, and the animals in it."""

from collections.abc import Sequence
from pathlib import Path

from PREEMACS.errors import InputError
from PREEMACS.outputs.layout import GROUP_TABLE, LABEL, RATINGS_TABLE, SET_ASIDE, OutputPaths, bids_label
from PREEMACS.system.files import read_json, write_json, write_text
from PREEMACS.version import __version__

FORMAT_VERSION = 2
# The files that BIDS 1.10 has no names for.
BIDS_IGNORED = (
    *("*.html", "log", "edits", "*.gii", "*_xfm.*", "*_quality.json", "*_morph.tsv", GROUP_TABLE),
    *("*.dscalar.nii", "*.spec", "*_seg-*", "group", "longitudinal", "*_thickness.json", "maps"),
    *(RATINGS_TABLE, SET_ASIDE),
)


def animal_folders(out: Path) -> list[OutputPaths]:
    """Return the paths of each subject and session with a folder. One such as sub-01_old is no animal."""
    folders, top = sorted([*out.glob("sub-*/"), *out.glob("sub-*/ses-*/")]), out.resolve()
    labels = ([part[4:] for part in path.relative_to(out).parts] for path in folders)
    return [OutputPaths(top, *own) for own in labels if all(map(LABEL.fullmatch, own))]


def started_animals(out: Path) -> list[OutputPaths]:
    """Return the animals that are preprocessed, or that failed before that."""
    return [animal for animal in animal_folders(out) if is_started(animal)]


def is_started(animal: OutputPaths) -> bool:
    return (
        is_preprocessed(animal)
        or animal.record_path.exists()
        or (animal.log.exists() and animal.report.exists())
    )


def is_preprocessed(animal: OutputPaths) -> bool:
    """Return whether Module 1 has left anything, even under the name that the animal was copied from."""
    return animal.automatic("mask").exists() or animal.path("sidecar").exists()


def find_animals(out: Path, subjects: list[str], session: str | None) -> list[OutputPaths]:
    """Return the preprocessed animals in `out`: all of them, or every session of the given subjects."""
    check_format(out)
    found = [animal for animal in animal_folders(out) if is_preprocessed(animal)]
    if session:
        found = [animal for animal in found if animal.session == bids_label(session, "ses")]
    wanted = [bids_label(subject, "sub") for subject in subjects]
    missing = [f"sub-{label}" for label in wanted if label not in {animal.subject for animal in found}]
    if missing or not found:
        what = " or ".join(missing or ["animal"]) + (f" with session {session}" if session else "")
        raise InputError(
            f"{out} holds no preprocessed {what}: run `preemacs preprocess` with that --out first."
        )
    return [animal for animal in found if not wanted or animal.subject in wanted]


def check_format(out: Path) -> int:
    """Return the folder's format. Refuse one that belongs to another dataset, or to a newer release."""
    path = out / "dataset_description.json"
    if not path.exists():
        return FORMAT_VERSION
    try:
        version = int(read_json(path)["OutputFormatVersion"])
    except (ValueError, KeyError, TypeError):
        raise InputError(
            f"{path} describes a dataset that PREEMACS did not write: choose another folder."
        ) from None
    if version > FORMAT_VERSION:
        raise InputError(
            f"{out} has output format {version}, and this release knows {FORMAT_VERSION}: upgrade it."
        )
    return version


def ignore_lone_sidecars(out: Path, animals: Sequence[OutputPaths]) -> None:
    """Keep the T1w's sidecar in .bidsignore while an animal has no T1w, since BIDS has no lone sidecars."""
    ignore, is_lone = out / ".bidsignore", {one.path("sidecar").name: one.is_t2_only for one in animals}
    lines = _lines(ignore)
    wanted = [line for line in lines if is_lone.get(line, True)]
    wanted += [name for name in is_lone if is_lone[name] and name not in lines]
    if wanted != lines:
        write_text(ignore, "\n".join([*wanted, ""]))


def _lines(path: Path) -> list[str]:
    return path.read_text("utf-8", "replace").splitlines() if path.exists() else []


def describe_dataset(out: Path) -> None:
    """Write the description and .bidsignore, and keep what a user has added to them."""
    check_format(out)
    path = out / "dataset_description.json"
    stored = read_json(path) if path.exists() else {"Name": "PREEMACS outputs"}
    description = stored | {
        "BIDSVersion": "1.10.0",
        "DatasetType": "derivative",
        "GeneratedBy": [{"Name": "PREEMACS", "Version": __version__}],
        "OutputFormatVersion": FORMAT_VERSION,
    }
    if description != stored:
        write_json(path, description)
    ignore_in_bids(out)


def ignore_in_bids(out: Path) -> None:
    """Add to .bidsignore the files that BIDS has no names for."""
    lines = _lines(ignore := out / ".bidsignore")
    if missing := [pattern for pattern in BIDS_IGNORED if pattern not in lines]:
        write_text(ignore, "\n".join([*lines, *missing, ""]))
