"""Finding the anatomical scans of a BIDS dataset, also of one that would not pass the validator."""

import json
import logging
import re
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query

from PREEMACS.errors import InputError
from PREEMACS.formats.table_text import decoded
from PREEMACS.scans.bids_lesions import LESION
from PREEMACS.scans.repeats import SERVING, Runs, true_repeats
from PREEMACS.scans.scan_kinds import Contrast, Kind, natural_order

EXTENSIONS = (".nii.gz", ".nii")
ANAT_FOLDER = re.compile(r"sub-([^/]+)/(?:ses-([^/]+)/)?anat")
ANATOMICAL = re.compile(r"t[12]w?(_.*)?\.(nii|nii\.gz|mgz|hdr|nrrd|nhdr|mha|mhd)$", re.IGNORECASE)
IGNORED = re.compile(r"/\.|^/(?!sub-)[^/]+/|/(func|dwi|fmap|perf|pet)(/|$)")
MISSPELT_KEY = re.compile(r"\s*(t[ _-]?[12][ _-]?(w|weighted)?s?|anat(omical)?|unit1)\s*")
NOT_MAGNITUDE = {"part-phase", "part-real", "part-imag"}

Filters = Mapping[str, Mapping[str, Any]]
Place = tuple[str, str | None]  # a subject and a session

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Visit:
    """One imaging session of one subject, named by its folders. It may have no usable scan."""

    subject: str
    session: str | None
    t1: tuple[Path, ...] = ()
    t2: tuple[Path, ...] = ()
    left_out: tuple[str, ...] = ()  # a sentence on each scan that is not used
    is_filtered_out: bool = False  # the filter leaves it nothing to process, which is no failure
    offered: tuple[Path, ...] = ()  # the scans that pass the filter
    misfiled: tuple[Path, ...] = ()  # its runs whose names are those of another subject of the dataset

    @property
    def has_scans(self) -> bool:
        return bool(self.t1 or self.t2)

    @property
    def name(self) -> str:
        return f"sub-{self.subject}" + (f"_ses-{self.session}" if self.session else "")


def find_visits(
    root: Path, subjects: Sequence[str], sessions: Sequence[str], filters: Filters
) -> list[Visit]:
    """Return the dataset's sessions with anatomical scans, or only those with the given labels."""
    subjects = _chosen(root, "sub", subjects, everyone := labels(root, "sub-*"))
    if sessions:
        sessions = _chosen(root, "ses", sessions, labels(root, *(f"sub-{s}/ses-*" for s in subjects)))
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[IGNORED])
    layout = BIDSLayout(root, validate=False, indexer=indexer)
    t1, t2 = (_runs(layout, root, contrast, filters.get(contrast, {})) for contrast in SERVING)
    is_filtered = bool(filters.get("t1w"))
    with_t1 = _scans(layout, root, "t1w", {})
    with_t2_alone = _scans(layout, root, "t2w", {}).keys() - with_t1.keys()
    visits = []
    for subject in subjects:
        folders = [*root.glob(f"sub-{subject}/anat"), *root.glob(f"sub-{subject}/ses-*/anat")]
        own = {_place(root, folder): folder for folder in sorted(folders) if any(folder.glob("[!.]*"))}
        if not own and not sessions:
            visits.append(Visit(subject, None, is_filtered_out=is_filtered))
        for key, folder in own.items():
            if key and (not sessions or key[1] in sessions):
                visit = _with_misfiled(_visit(key, folder, t1[key], t2[key]), everyone)
                # A filter that rejects a session's T1w rejects the session, and not just that contrast.
                if key in with_t2_alone and not visit.t1:
                    visit = replace(visit, is_filtered_out=bool(filters.get("t2w")) and not visit.t2)
                elif is_filtered and not visit.t1:
                    visit = replace(visit, t2=(), is_filtered_out=True)
                visits.append(visit)
    if all(visit.is_filtered_out for visit in visits):
        example = next((f" {visit.left_out[0]}" for visit in visits if visit.left_out), "")
        raise InputError(
            f"{root} has no T1w scan that matches, and no T2w alone: "
            f"check the labels and the filter file.{example}"
        )
    # A visit without scans gets no sidecar to hold its warnings, so they are logged here.
    for visit in (visit for visit in visits if not visit.has_scans and (visit.left_out or is_filtered)):
        log.warning(" ".join([f"{visit.name} has no T1w to process.", *visit.left_out]))
    return visits


def read_filters(path: Path | None) -> Filters:
    """Read a filter file as sMRIPrep does, with pybids entities under "t1w" and "t2w".

    Null asks for an entity to be absent, and "*" for it to have any value.
    """
    if path is None:
        return {}
    try:
        content = {name.lower(): dict(entities) for name, entities in json.loads(decoded(path)).items()}
    except (ValueError, TypeError, AttributeError, RecursionError) as error:
        example = '{"t1w": {"acquisition": "mprage"}}'
        raise InputError(
            f"{path} cannot be read as BIDS filters ({error}): write JSON like {example}."
        ) from None
    if misspelt := [name for name in content if name not in SERVING and MISSPELT_KEY.fullmatch(name)]:
        raise InputError(
            f'{path} has an entry "{misspelt[0]}", which would filter nothing: call it "t1w" or "t2w".'
        )
    if content and not content.keys() & SERVING.keys():
        log.warning('%s has no "t1w" or "t2w" entry, so it filters nothing.', path)
    return content


def labels(root: Path, *patterns: str) -> list[str]:
    """Return the labels of the sub- or ses- folders that match any of the patterns."""
    return sorted({path.name[4:] for pattern in patterns for path in root.glob(pattern) if path.is_dir()})


def _chosen(root: Path, entity: str, given: Sequence[str], present: list[str]) -> list[str]:
    """Return the given labels, or all that are present if none is given. An absent one is refused."""
    if not present and entity == "sub":
        inner = sorted({path.parent for path in root.glob("*/sub-*") if path.is_dir()})
        remedy = (
            f"pass one dataset at a time, such as {inner[0]}" if inner else "pass a BIDS dataset's top folder"
        )
        raise InputError(f"{root} has no sub- folders: {remedy}.")
    wanted = list(dict.fromkeys(label.removeprefix(f"{entity}-") for label in given))
    if missing := [f"{entity}-{label}" for label in wanted if label not in present]:
        known = f"choose from labels such as {', '.join(present[:5])}" if present else "leave that label out"
        raise InputError(f"{root} has no {' or '.join(missing)}: {known}.")
    return wanted or present


def _visit(place: Place, folder: Path, t1: Runs, t2: Runs) -> Visit:
    """Build a Visit, with a note on each file that looks anatomical but is neither used nor named."""
    notes, used = (*t1.left_out, *t2.left_out), [_words(path) for path in (*t1.files, *t2.files)]
    odd = [
        f"{path.name} is not used: name it as in BIDS, or choose it with --bids-filter-file."
        for path in sorted(folder.glob("[!.]*"))
        if ANATOMICAL.search(path.name)
        and not LESION.search(path.name)
        and _words(path) not in used
        and not any(path.name in note for note in notes)
    ]
    return Visit(*place, t1.files, t2.files, (*notes, *odd), offered=(*t1.offered, *t2.offered))


def _with_misfiled(visit: Visit, subjects: Sequence[str]) -> Visit:
    """Mark the runs that are named for another animal. A name that no animal has only gets a warning."""
    strays = [path for path in (*visit.t1, *visit.t2) if not path.name.startswith(f"sub-{visit.subject}_")]
    misfiled = [path for path in strays if path.name.split("_")[0].removeprefix("sub-") in subjects]
    for path in (path for path in strays if path not in misfiled):
        log.warning("%s is named for another subject than its folder, which is believed.", path)
    return replace(visit, misfiled=tuple(misfiled))


def _runs(
    layout: BIDSLayout, root: Path, contrast: Contrast, entities: Mapping[str, Any]
) -> dict[Place, Runs]:
    """Choose one contrast's runs in every session, so that a command's labels do not sway the choice."""
    passed = _scans(layout, root, contrast, entities)
    kinds = {path: Kind.of(path, contrast) for paths in passed.values() for path in paths}
    study = Counter(tuple(kinds[path] for path in paths) for paths in passed.values())
    chosen = {place: true_repeats(paths, contrast, study) for place, paths in passed.items()}
    rejected = {
        kinds[path] for place, runs in chosen.items() for path in passed[place] if path not in runs.files
    }
    present = _scans(layout, root, contrast, {}) if entities else passed
    found: dict[Place, Runs] = defaultdict(Runs)
    for place in present | passed:
        runs, through = chosen.get(place, Runs()), [_words(path) for path in passed.get(place, [])]
        lost = [path for path in present.get(place, []) if _words(path) not in through]
        notes = [*runs.left_out, *(_filtered_out(path, contrast, entities) for path in lost)]
        if lost and not runs.files and contrast == "t2w":
            notes.append("The filter leaves no T2w, so none is used.")
        if runs.files and NOT_MAGNITUDE.intersection(_words(runs.files[0])):
            runs, notes = Runs(), [*notes, *(f"{path.name} is no magnitude image." for path in runs.files)]
        if runs.files and kinds[runs.files[0]] in rejected:
            notes.append(
                f"{runs.files[0].name} is used, though other sessions use another kind in its place."
            )
        found[place] = Runs(runs.files, tuple(notes), tuple(passed.get(place, ())))
    return found


def _scans(
    layout: BIDSLayout, root: Path, contrast: Contrast, entities: Mapping[str, Any]
) -> dict[Place, list[Path]]:
    """Return each session's scans of one contrast that have the given entities."""
    query = {name: _query_value(value) for name, value in entities.items()}
    try:
        found = layout.get(return_type="filename", **query)
    except (ValueError, TypeError) as error:
        raise InputError(f'The "{contrast}" filter cannot be used: {error}') from None
    folders: dict[Place, dict[tuple[str, ...], Path]] = defaultdict(dict)
    for path in sorted(map(Path, found), key=natural_order):
        serves = "suffix" in entities or _suffix(path) in SERVING[contrast]
        is_scan = path.name.lower().endswith(EXTENSIONS) and not LESION.search(path.name)
        if serves and is_scan and (place := _place(root, path.parent)):
            folders[place][_words(path)] = path  # a run that is stored both compressed and not counts once
    return {place: list(paths.values()) for place, paths in folders.items()}


def _filtered_out(path: Path, contrast: Contrast, entities: Mapping[str, Any]) -> str:
    """Say that the filter leaves a scan out, with a hint where only letter case differs."""
    asked = [
        str(one) for value in entities.values() for one in (value if isinstance(value, list) else [value])
    ]
    hints = [
        f' The filter has "{value}" and the name has "{word}": letter case counts.'
        for word in re.split(r"[_.-]", path.name)
        for value in asked
        if word not in asked and word.lower() == value.lower()
    ]
    return f'{path.name} is left out by the "{contrast}" filter.' + (hints[0] if hints else "")


def _place(root: Path, folder: Path) -> Place | None:
    """Return the subject and session of an anat folder, or None for any other folder."""
    found = ANAT_FOLDER.fullmatch(folder.relative_to(root).as_posix())
    return (found[1], found[2]) if found else None


def _query_value(value: Any) -> Any:
    if isinstance(value, list):
        return [_query_value(one) for one in value]
    return Query.NONE if value is None else Query.ANY if value == "*" else value


def _words(path: Path) -> tuple[str, ...]:
    return tuple(path.name.lower().removesuffix(".gz").removesuffix(".nii").split("_"))


def _suffix(path: Path) -> str | None:
    """Return a file's BIDS suffix, even if an entity follows it as in `sub-01_T1w_run-1.nii`."""
    return next((word for word in reversed(_words(path)) if "-" not in word), None)
