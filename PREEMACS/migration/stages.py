"""A stage's entry, from its own JSON file of format 1."""

import re
from dataclasses import asdict, dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from PREEMACS.anatomy.template import Template
from PREEMACS.migration.lost_records import UNKNOWN_METHOD
from PREEMACS.outputs.layout import AveragePaths, OutputPaths
from PREEMACS.outputs.record import LEAVING, Entry
from PREEMACS.outputs.source import FIRST_STAGE, FLAGS, Source
from PREEMACS.outputs.state import REPORT
from PREEMACS.scans.corrections import Corrections
from PREEMACS.system.files import digest_of
from PREEMACS.system.resources import SHIPPED

# How the SHA-256 of each model, template and patch of release 0.6.0 starts. It did not list them as shipped.
FIRST_SHIPPED = (
    *("e67a2c2396a5", "bbdf88b5d93b", "faa2d6eb17f8", "24d88201b1d4", "c66145e02515"),
    *("4a7ae3c88331", "81868d60ebed", "b7664a892df7", "1bed8d901da6"),
    *("bf391d60fed8", "dad285393786", "87f66c146ae7", "879e8cd487e7"),
)
MASK_MODEL = ("mask_coarse.npz", "mask_fine.npz", "mask_model.json")
LAST_METHOD_WITH_DAMAGE_IN = 1  # later methods of registration leave damage out


@dataclass(frozen=True)
class OldStage:
    """A stage's old record. It lists inputs by role, mostly a file's name, and outputs by their paths."""

    name: str
    stored: dict[str, Any]
    animal: OutputPaths
    written_as: OutputPaths

    @property
    def date(self) -> float:
        return (self.animal.log / f"{self.name}.json").stat().st_mtime

    @property
    def method(self) -> int:
        return self.stored.get("Method", 1)

    @property
    def is_guessed(self) -> bool:
        return self.method == UNKNOWN_METHOD

    @property
    def roles(self) -> dict[str, str]:
        return self.stored.get("Inputs", {})

    @cached_property
    def shipped(self) -> dict[str, str]:
        listed = self.stored.get("Shipped", ())
        return {
            role: one for role, one in self.roles.items() if role in listed or one.startswith(FIRST_SHIPPED)
        }

    @cached_property
    def output_keys(self) -> list[str]:
        """The keys of the listed outputs, without any that lie outside the animal's own places."""
        own, listed = self.written_as, self.stored.get("Outputs", [])
        paths = (own.out / name for name in listed if not LEAVING.search(name))
        places = own.anat, own.log, own.freesurfer, own.report
        return [own.key(path) for path in paths if any(map(path.is_relative_to, places))]

    @cached_property
    def inputs(self) -> dict[str, str]:
        paths = {
            role: self._input_path(self.stored.get("Files", {}).get(role, role), role) for role in self.roles
        }
        return {self.written_as.key(path): self.roles[role] for role, path in paths.items() if path}

    def converted(self) -> Entry:
        inputs = (
            {} if self.name == REPORT else dict.fromkeys(map(self.animal.key, self._absent())) | self.inputs
        )
        if self.name == "register" and UNKNOWN_METHOD < self.method <= LAST_METHOD_WITH_DAMAGE_IN:
            # Damage outdates it, whether that has been found already or is found later.
            inputs[self.animal.key(self.animal.damage_found)] = "" if self.animal.has_damage else None
        entry = Entry({}, inputs, self._settings(), self.shipped, self.method, self.stored.get("Version", ""))
        entry.seconds = self.stored.get("Seconds")
        return entry

    def _input_path(self, name: str, role: str) -> Path | None:
        """Return the place of a file in OUT, or None if it is a scan, a model or one of the product's."""
        own = self.written_as
        if role in self.shipped or (self.name == FIRST_STAGE and not isinstance(own, AveragePaths)):
            return None
        if role in ("lesion mask", "damage edit", "white edit", "drawn on"):
            return own.edits / ("drawn-on" if role == "drawn on" else "") / name
        if name.startswith(("tpl-PREEMACS", "seg-", "NMT_")):
            return own.sourcedata / ("template" if name.startswith("tpl") else "atlases") / name
        if name in (own.presurf_aseg.name, own.path("aseg").name):  # format 1 showed the tissue model's aseg
            return own.presurf_aseg
        if found := re.match(rf"sub-{own.subject}_(?:ses-([A-Za-z0-9]+)_)?", name):
            session = found[1]
            if "_to-longitudinal_" in name or (own.session and not session):
                return own.average.anat / name
            return (OutputPaths(own.out, own.subject, session) if session else own).anat / name
        return own.times if name == own.times.name else None

    def _absent(self) -> list[Path]:
        """Return the files whose coming would outdate the stage. Format 1 listed no absent ones."""
        animal, own = self.animal, Template(self.animal.sourcedata / "template")
        return {
            "damage": [animal.lesion_mask, *animal.edit_places("damage")],
            "register": [animal.lesion_mask, *animal.edit_places("damage"), own.t1_path],
            "segment": [own.priors_path],
            "cortex": [*animal.edit_places("white_mask"), *animal.average_paths()],
            "measure": [own.lobes_path],
        }.get(self.name, [])

    def _settings(self) -> dict[str, Any]:
        if self.is_guessed:
            return {"IsGuessed": True}
        if self.name == FIRST_STAGE and isinstance(self.animal, AveragePaths):
            labels = {found[1] for role in self.roles if (found := re.search("_ses-([A-Za-z0-9]+)_", role))}
            return {"Sessions": sorted(labels)}
        if self.name == FIRST_STAGE:
            template = self.roles.get(Template().t1_path.name)
            return self._source().settings | {"MaskModel": self._model(MASK_MODEL), "Template": template}
        if self.name == "quality":
            return {"Gate": self._model(("gate.json",))}
        if self.name == "cortex" and self.animal.key(self.animal.freesurfer_sidecar) in self.output_keys:
            return {"Engine": "freesurfer", "Build": self.roles.get("build-stamp.txt")}
        return {"Engine": "native"} if self.name == "cortex" else {}

    def _source(self) -> Source:
        roles = {kind: [role for role in self.roles if role.startswith(f"{kind}-")] for kind in FLAGS}
        scans = {kind: [self.roles[role] for role in own] for kind, own in roles.items()}
        names = {self.roles[role]: self.stored["Files"][role] for own in roles.values() for role in own}
        corrections = {
            name: self.stored["Options"].get(name, unset) for name, unset in asdict(Corrections()).items()
        }
        return Source(scans, corrections, names, [])

    def _model(self, roles: tuple[str, ...]) -> str:
        if all(role in self.shipped for role in roles):
            return SHIPPED
        return digest_of(sorted(self.roles[role] for role in roles if role in self.roles))
