"""An animal's record, from format 1's: one JSON file a stage, with ledgers beside them."""

import re
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from PREEMACS.edits.masks import SENTENCES
from PREEMACS.formats.integrity import is_broken
from PREEMACS.migration.lost_records import guessed_records
from PREEMACS.migration.stages import OldStage
from PREEMACS.outputs.layout import EDITABLE, OutputPaths
from PREEMACS.outputs.record import Entry, Record, Written
from PREEMACS.outputs.source import FIRST_STAGE
from PREEMACS.outputs.state import REPORT, SHOWN
from PREEMACS.system.files import checksum, copy_file, read_json_or_nothing

STAGES = (
    *(FIRST_STAGE, "damage", "register", "segment", "quality", "cortex", "spheres", "measure", "regions"),
    *("export", "spaces", "surface_regions", "change", REPORT),
)
LEDGERS = (
    "failure",
    "engine",
    "dataset_lesion_mask",
    "old_names",
    *(f"shown_{k}" for k in (*EDITABLE, "aseg")),
)
CLOCK_SLACK_SECONDS = 10
MAPPED = r"(_hemi-[LR])?(_space-[^_]+_den-[^_]+)?_desc-{}_(map\.|dseg\.|outlines\.jpg|from-source_to-T1w_)"


@dataclass(frozen=True)
class OldAnimal:
    animal: OutputPaths

    @cached_property
    def stages(self) -> dict[str, OldStage]:
        stored = {name: own for name in STAGES if (own := self._read(name))}
        stored |= guessed_records(self.animal, stored)
        return {
            name: OldStage(name, stored[name], self.animal, self.written_as)
            for name in STAGES
            if name in stored
        }

    @cached_property
    def written_as(self) -> OutputPaths:
        """The animal that its records speak of, which is another if the folder was copied or renamed."""
        for name in self._read(FIRST_STAGE).get("Outputs", []):
            if found := re.match(r"sub-(\w+)/(?:ses-(\w+)/)?", name):
                return type(self.animal)(self.animal.out, *found.groups())
        return self.animal

    @property
    def record_files(self) -> list[Path]:
        names = *STAGES, *(f"{name}.unfinished" for name in STAGES), *LEDGERS
        return [
            *(self.animal.log / f"{name}.json" for name in names),
            self.animal.recon_all / "scripts/finished.json",
        ]

    @cached_property
    def has_true_dates(self) -> bool:
        """Whether its files are dated as they were written. A plain copy dates them all within moments."""
        stages = [stage for stage in self.stages.values() if stage.name != REPORT]
        seconds = sum(one.stored.get("Seconds") or 0 for one in stages[1:])
        is_known = len(stages) > 1 and not any(one.is_guessed for one in stages)
        return is_known and max(one.date for one in stages) - stages[0].date > max(seconds / 2, 5)

    def add_copies(self) -> None:
        """Put in `log` the files that `anat` shows, where an early release kept none or they were lost."""
        made = {key for stage in self.stages.values() for key in stage.output_keys}
        copies = {key: self.animal.automatic(key) for key in EDITABLE} | {"aseg": self.animal.presurf_aseg}
        for key, copy in copies.items():
            shown = self._file(own := self.animal.key(self.animal.path(key)))
            if own in made and shown.exists() and not copy.exists() and self.animal.key(copy) not in made:
                copy_file(shown, copy)

    def converted(self) -> Record:
        is_misnamed = self.written_as != self.animal and any(
            self.animal.anat.glob(f"{self.written_as.name}_*")
        )
        record = Record(
            self.animal, self.written_as.name if is_misnamed else self.animal.name, maps=self._maps()
        )
        for stage in self.stages.values():
            record.stages[stage.name] = entry = stage.converted()
            for key in stage.output_keys:
                self._add_output(record, entry, key, stage)
        notes = {
            "Failure": self._read("failure").get("Message"),
            "Engine": self._read("engine").get("Engine"),
            "DatasetLesionMask": self._read("dataset_lesion_mask").get("Mask"),
            "OldNames": self._read("old_names"),
        }
        record.notes = {name: value for name, value in notes.items() if value}
        if REPORT in record.stages:
            record.stages[REPORT].settings = {"Failure": record.failure}
        if self.written_as != self.animal:  # its Workbench files list the other animal's
            for entry in record.stages.values():
                entry.outputs |= {key: Written("", 0, 0) for key in entry.outputs if key.endswith(".spec")}
        return record

    def _read(self, name: str) -> dict[str, Any]:
        return read_json_or_nothing(self.animal.log / f"{name}.json")

    def _file(self, key: str) -> Path:
        path = self.animal.place(key)
        earlier = path.with_name(path.name.replace(self.animal.name, self.written_as.name, 1))
        return earlier if not path.exists() and key.startswith(("anat/", "edits/", "maps/")) else path

    def _add_output(self, record: Record, entry: Entry, key: str, stage: OldStage) -> None:
        """Add a file to its stage's entry. If `anat` only shows it, the stage gets the one in `log`."""
        animal = self.animal
        shown = next((name for name in (*EDITABLE, "aseg") if animal.key(animal.path(name)) == key), None)
        if not shown:
            entry.outputs[key] = self._written(key, stage)
            return
        source = animal.presurf_aseg if shown == "aseg" else animal.automatic(shown)
        if source.exists():
            entry.outputs[animal.key(source)] = self._written(animal.key(source), stage)
        record.stages[SHOWN + shown] = (
            self._shown_aseg(key) if shown == "aseg" else self._shown_mask(shown, key)
        )

    def _written(self, key: str, stage: OldStage) -> Written:
        """Vouch for an output, which had no checksum, by its date and by what later stages read."""
        path, seen = self._file(key), self._seen.get(key, [])
        if not path.is_file():
            return Written(next(iter(seen), ""), 0, 0)
        now = Written.of(path)
        is_untouched = self.has_true_dates and now.modified_ns / 1e9 <= stage.date
        if seen and now.checksum not in seen:
            return Written(seen[0], 0, 0)
        # Only the report read a table, and it was redone from one that had been changed.
        is_later = self.has_true_dates and now.modified_ns / 1e9 > stage.date + CLOCK_SLACK_SECONDS
        if (is_later and key.endswith("_morph.tsv")) or (not is_untouched and is_broken(path)):
            return Written("", 0, 0)
        return now._replace(is_surely_ours=is_untouched or key.startswith("log/automatic_"))

    @cached_property
    def _seen(self) -> dict[str, list[str]]:
        """The checksums that each file had when a stage read it."""
        seen: dict[str, list[str]] = {}
        for key, digest in (pair for stage in self.stages.values() for pair in stage.inputs.items()):
            seen.setdefault(key, []).append(digest)
        return seen

    def _shown_mask(self, name: str, key: str) -> Entry:
        animal, ledger = self.animal, self._read(f"shown_{name}")
        automatic, edits = animal.automatic(name), [animal.key(path) for path in animal.edit_places(name)]
        made = checksum(automatic) if automatic.exists() else None
        edit = next((one for one in edits if self._file(one).exists()), edits[0])
        inputs = {animal.key(automatic): made} | dict.fromkeys(edits) | {edit: ledger.get("Edit")}
        sentence = SENTENCES.get(name, "") if ledger.get("Edit") else ""
        return Entry({key: self._as_noted(key, ledger.get("Shown") or made)}, inputs, sentence=sentence)

    def _shown_aseg(self, key: str) -> Entry:
        sources = {
            self.animal.key(path): path for path in (self.animal.presurf_aseg, self.animal.bounded_aseg)
        }
        inputs = {own: checksum(path) if path.exists() else None for own, path in sources.items()}
        source = self._read("shown_aseg").get("Source") or next(iter(inputs.values()))
        return Entry({key: self._as_noted(key, source)}, inputs)

    def _as_noted(self, key: str, noted: str | None) -> Written:
        now = Written.of(path) if (path := self._file(key)).is_file() else None
        return now if now and noted in (None, now.checksum) else Written(noted or "", 0, 0)

    def _maps(self) -> dict[str, Entry]:
        animal, maps = self.animal, dict[str, Entry]()
        files = sorted(path for path in animal.maps.glob("sub-*") if path.is_file())
        for sidecar in files:
            if found := re.search(r"_hemi-([LR])_desc-([A-Za-z0-9]+)_map\.json$", sidecar.name):
                side, name = found.groups()
                entry, used = (
                    maps.setdefault(name, Entry()),
                    read_json_or_nothing(sidecar).get("SurfaceSHA256", []),
                )
                surfaces = (animal.key(animal.path(key, side)) for key in ("white", "pial", "registered"))
                entry.inputs |= dict(zip(surfaces, [*used, "", "", ""], strict=False))
        for name, entry in maps.items():
            for path in files:
                if found := re.search(MAPPED.format(name), path.name):
                    key = f"maps/*{path.name[found.start() :]}"
                    entry.outputs[key] = Written.of(path)._replace(is_surely_ours=False)
        return maps
