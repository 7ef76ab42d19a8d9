"""Finding the anatomical scans of a BIDS dataset, also of one that would not pass the validator."""

import json
import logging
import re
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from bids.layout import BIDSLayout, BIDSLayoutIndexer, Query

from PREEMACS.errors import InputError

# The suffixes that serve for each contrast, best first.
SUFFIXES = {"t1w": ("t1w", "unit1"), "t2w": ("t2w",)}
EXTENSIONS = (".nii.gz", ".nii")
ANAT_FOLDER = re.compile(r"sub-([^/]+)/(?:ses-([^/]+)/)?anat")
ANATOMICAL = re.compile(r"t[12]w?(_.*)?\.(nii|nii\.gz|mgz|hdr)$", re.IGNORECASE)
IGNORED = re.compile(r"/\.|^/(?!sub-)[^/]+/|/(func|dwi|fmap|perf|pet)(/|$)")

Filters = Mapping[str, Mapping[str, Any]]

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Visit:
    """One imaging session of one subject, named by its folders. With no T1w, it cannot be processed."""

    subject: str
    session: str | None
    t1: list[Path]
    t2: list[Path]


def find_visits(
    root: Path, subjects: Sequence[str], sessions: Sequence[str], filters: Filters
) -> list[Visit]:
    """All of them, or those of the given labels. A session with no anatomical scan is not among them."""
    subjects = _chosen(root, "sub", subjects, labels(root, "sub-*"))
    sessions = sessions and _chosen(
        root, "ses", sessions, labels(root, *(f"sub-{s}/ses-*" for s in subjects))
    )
    indexer = BIDSLayoutIndexer(validate=False, index_metadata=False, ignore=[IGNORED])
    layout = BIDSLayout(root, validate=False, indexer=indexer)
    t1, t2 = (_scans(layout, root, contrast, filters.get(contrast, {})) for contrast in SUFFIXES)
    visits = []
    for subject in subjects:
        folders = [*root.glob(f"sub-{subject}/anat"), *root.glob(f"sub-{subject}/ses-*/anat")]
        own = {_place(root, folder): folder for folder in sorted(folders) if any(folder.glob("[!.]*"))}
        if not own and not sessions and not filters.get("t1w"):
            visits.append(Visit(subject, None, [], []))
        for key, folder in own.items():
            # A session that the user filtered out has not failed.
            if key and (not sessions or key[1] in sessions) and (t1[key] or not filters.get("t1w")):
                visits.append(Visit(*key, t1[key], t2[key]))
                if not filters:
                    _warn_of_unused(folder, t1[key] + t2[key])
    if not visits:
        raise InputError(f"{root} has no T1w scan that matches: check the labels and the filter file.")
    return visits


def read_filters(path: Path | None) -> Filters:
    """As in sMRIPrep: pybids entities under "t1w" and "t2w", where null is absent and "*" is any value."""
    if path is None:
        return {}
    try:
        content = {name.lower(): dict(entities) for name, entities in json.loads(path.read_bytes()).items()}
    except (OSError, ValueError, TypeError, AttributeError) as error:
        example = '{"t1w": {"acquisition": "mprage"}}'
        raise InputError(
            f"{path} cannot be read as BIDS filters ({error}): write JSON like {example}."
        ) from None
    if content and not content.keys() & SUFFIXES.keys():
        log.warning('%s has no "t1w" or "t2w" entry, so it filters nothing.', path)
    return content


def labels(root: Path, *patterns: str) -> list[str]:
    return sorted({path.name[4:] for pattern in patterns for path in root.glob(pattern) if path.is_dir()})


def _chosen(root: Path, entity: str, given: Sequence[str], present: list[str]) -> list[str]:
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


def _scans(
    layout: BIDSLayout, root: Path, contrast: str, entities: Mapping[str, Any]
) -> dict[tuple[str, str | None], list[Path]]:
    query = {name: _query_value(value) for name, value in entities.items()}
    try:
        found = layout.get(return_type="filename", **query)
    except (ValueError, TypeError) as error:
        raise InputError(f'The "{contrast}" filter cannot be used: {error}') from None
    folders = defaultdict(list)
    for path in map(Path, found):
        if (place := _place(root, path.parent)) and path.name.lower().endswith(EXTENSIONS):
            folders[place].append(path)
    runs = {key: _runs(paths, contrast, entities) for key, paths in folders.items()}
    for (subject, _), paths in runs.items():
        for path in (path for path in paths if not path.name.startswith(f"sub-{subject}_")):
            log.warning("%s is named for another subject than its folder, which is believed.", path)
    return defaultdict(list, {key: paths for key, paths in runs.items() if paths})


def _place(root: Path, folder: Path) -> tuple[str, str | None] | None:
    """The subject and session of an anat folder."""
    found = ANAT_FOLDER.fullmatch(folder.relative_to(root).as_posix())
    return (found[1], found[2]) if found else None


def _warn_of_unused(folder: Path, used: list[Path]) -> None:
    for path in sorted(folder.glob("[!.]*")):
        if ANATOMICAL.search(path.name) and _words(path) not in map(_words, used):
            log.warning("%s is not used: name it as in BIDS, or choose it with --bids-filter-file.", path)


def _query_value(value: Any) -> Any:
    if isinstance(value, list):
        return [_query_value(one) for one in value]
    return Query.NONE if value is None else Query.ANY if value == "*" else value


def _runs(paths: list[Path], contrast: str, entities: Mapping[str, Any]) -> list[Path]:
    """One folder's scans that can be averaged: magnitudes, without a contrast agent if there are any such."""
    # Of a run that is stored both compressed and not, one copy.
    paths = list({_words(path): path for path in sorted(paths, key=_natural_order)}.values())
    if "suffix" not in entities:
        kinds = [[path for path in paths if _suffix(path) == suffix] for suffix in SUFFIXES[contrast]]
        paths = next(filter(None, kinds), [])
    paths = [path for path in paths if not {"part-phase", "part-real", "part-imag"} & set(_words(path))]
    return [path for path in paths if not any(word.startswith("ce-") for word in _words(path))] or paths


def _words(path: Path) -> tuple[str, ...]:
    return tuple(path.name.lower().removesuffix(".gz").removesuffix(".nii").split("_"))


def _suffix(path: Path) -> str | None:
    """Also where an entity follows it, as in `sub-01_T1w_run-1.nii`."""
    return next((word for word in reversed(_words(path)) if "-" not in word), None)


def _natural_order(path: Path) -> list[str]:
    return [part.zfill(12) for part in re.split(r"(\d+)", path.name)]
