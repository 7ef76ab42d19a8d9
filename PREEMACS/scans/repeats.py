"""Choosing the runs to average. They must be repeats of one kind, and every other file gets a warning."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from math import inf, prod
from pathlib import Path

from nibabel.affines import voxel_sizes

from PREEMACS.errors import InputError
from PREEMACS.formats import headers
from PREEMACS.formats.sidecars import named_entities, read_sidecar, stem
from PREEMACS.scans.scan_kinds import Contrast, Kind, piece_of

# For each wanted contrast, the contrasts that can stand in for it, best first.
SERVING: dict[Contrast, tuple[str, ...]] = {"t1w": ("t1w", "unit1"), "t2w": ("t2w",)}
NOT_MAGNITUDE = {"phase", "real", "imaginary"}  # in a DICOM image type
NATIVE_SPACES = (None, "orig", "native", "scanner")

Study = Counter[tuple[Kind, ...]]  # how many sessions hold each list of kinds


@dataclass(frozen=True)
class Runs:
    """The files to average, and a sentence on each thing that was left out."""

    files: tuple[Path, ...] = ()
    left_out: tuple[str, ...] = ()
    offered: tuple[Path, ...] = ()  # the scans that the files were chosen from


def true_repeats(
    paths: Sequence[Path],
    contrast: Contrast,
    study: Study | None = None,
    conversions: Mapping[Path, Path] | None = None,
) -> Runs:
    """Keep the files of the best kind for a contrast, in their given order.

    `study` describes every session of a dataset, so that all its animals get the same choice.
    `conversions` gives the NIfTI file by which to judge each path that is DICOM.
    """
    images = {path: (conversions or {}).get(path, path) for path in paths}
    kinds = {path: Kind.of(image, contrast) for path, image in images.items()}
    sessions = study or Counter([tuple(kinds.values())])

    def rank(path: Path) -> tuple[object, ...]:
        kind = kinds[path]
        n_sessions, n_runs = _prevalence(kind, sessions)
        is_rare = n_sessions <= sessions.total() / 2
        quality = _voxel_mm(images[path]), not _is_normalized(kind)
        return _drawbacks(kind, contrast), is_rare, quality, -n_sessions, -n_runs, repr(kind)

    kept: list[Path] = []
    notes = {}
    for path in sorted(kinds, key=rank) if len(set(kinds.values())) > 1 else kinds:
        if note := next(filter(None, (_objection(path, other, kinds) for other in kept)), None):
            notes[path] = note
        else:
            kept.append(path)
    return Runs(tuple(p for p in kinds if p in kept), tuple(notes[p] for p in kinds if p in notes))


def check_one_head(runs: Sequence[Path], conversions: Mapping[Path, Path]) -> None:
    """Refuse runs that are of different animals, sessions or parts of the head."""
    check_one_animal(runs)
    _refuse_several(
        {path: read_sidecar(conversions.get(path, path)).get("PatientID") for path in runs},
        "differ in PatientID: run each animal on its own",
    )
    _refuse_several(
        {path: named_entities(path).get("ses") for path in runs},
        "are named for two sessions, and so are no repeats: run each with its own --session, "
        "or name them as runs if they are to be averaged",
    )
    _refuse_several(
        {path: piece_of(path) for path in runs},
        "show different parts of the head, and so are no repeats: join them into one image, "
        "or choose the one with the whole brain, by its path or by a BIDS filter",
    )


def check_one_animal(scans: Sequence[Path]) -> None:
    _refuse_several(
        {path: named_entities(path).get("sub") for path in scans},
        "are named for two animals: run each on its own, or correct the name",
    )


def _refuse_several(labels: Mapping[Path, object], problem: str) -> None:
    examples = list({str(label).lower(): path for path, label in labels.items() if label}.values())
    if len(examples) > 1:
        raise InputError(f"{examples[0]} and {examples[1]} {problem}.")


def _objection(path: Path, kept: Path, kinds: dict[Path, Kind]) -> str | None:
    """Say why a file cannot be averaged with one that is kept, if it cannot."""
    name, other = (f"{p.parent.name}/{p.name}" if path.name == kept.name else p.name for p in (path, kept))
    if (path.parent, stem(path)) == (kept.parent, stem(kept)):
        return f"{name} is left out: it is {other} in another format."
    if difference := kinds[path].difference(kinds[kept]):
        return f"{name} is left out, and {other} is used: they differ in {difference}."
    return None


def _prevalence(kind: Kind, study: Study) -> tuple[int, int]:
    """Count the sessions that have a kind, and its runs in all."""
    found = [(n, sum(not kind.difference(other) for other in session)) for session, n in study.items()]
    return sum(n for n, runs in found if runs), sum(n * runs for n, runs in found)


def _drawbacks(kind: Kind, contrast: Contrast) -> tuple[float, ...]:
    """Return a sort key of a kind's drawbacks, gravest first. Lower is better."""
    entities, settings = dict(kind.entities), dict(kind.settings)
    image_type = str(settings.get("ImageType", "")).lower().split()
    serving = SERVING[contrast]
    echo = _number(entities.get("echo"))
    return (
        "part" in entities or bool(NOT_MAGNITUDE.intersection(image_type)),
        serving.index(entities["contrast"]) if entities["contrast"] in serving else inf,
        len(kind.agent),  # counted, since a word such as MION may be in the name of a whole session
        kind.is_piece,
        entities.get("space") not in NATIVE_SPACES,
        "desc" in entities,
        _distortion([entities.get("rec", ""), *image_type], settings.get("NonlinearGradientCorrection")),
        "echo" in entities,  # the echoes combined are better than any one
        -echo if contrast == "t2w" else echo,
        _number(entities.get("inv")),
    )


def _distortion(words: list[str], is_corrected: object) -> int:
    """Grade the gradients' distortion: 0 if corrected in 3-D, 1 if corrected, 2 if unknown, 3 if not."""
    text = " ".join(words)
    if re.search(r"\bno(dis|g?dc)|uncorr", text):
        return 3
    if "dis3d" in text:
        return 0
    if is_corrected == "True" or re.search(r"dis2d|discorr|unwarp|\bg?dc\b", text):
        return 1
    return 3 if is_corrected == "False" or re.search(r"\bnd", text) else 2


def _is_normalized(kind: Kind) -> bool:
    """Return whether the scanner has divided out its coil's sensitivity, which Siemens calls NORM."""
    entities, image_type = dict(kind.entities), str(dict(kind.settings).get("ImageType", ""))
    labels = f"{entities.get('rec')} {entities.get('acq')}"
    return "NORM" in image_type.split() or bool(re.search(r"(?<!no)(?<!non)(?<!un)norm", labels))


def _number(label: str | None) -> int:
    return int(label) if label and label.isdecimal() else 0


def _voxel_mm(path: Path) -> float:
    """Return the edge of a cube as large as the image's voxel, rounded so that like protocols tie."""
    with suppress(InputError):
        return round(prod(voxel_sizes(headers.affine_mm(headers.open_image(path)))) ** (1 / 3), 1)
    return inf
