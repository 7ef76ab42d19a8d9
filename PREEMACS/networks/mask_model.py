"""A skull-stripping model: a folder with the weights of two networks, and what brains they expect."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING

from PREEMACS.errors import InputError
from PREEMACS.networks.architectures import ARCHITECTURES
from PREEMACS.networks.arrays import load_arrays, save_weights
from PREEMACS.networks.scales import COARSE, FINE, Scale
from PREEMACS.system.files import read_json, write_json
from PREEMACS.system.resources import data_folder

if TYPE_CHECKING:
    from PREEMACS.networks.mask_network import VolumeNetwork

MODEL_FORMAT = 1
DESCRIPTION = "mask_model.json"
BRAIN_SCALES = (0.1, 5.0)  # below a mouse's, and above a human's


@dataclass(frozen=True)
class MaskModel:
    """The two skull-stripping networks and the brains they expect. The default is the shipped model."""

    folder: Path = field(default_factory=lambda: data_folder("templates"))
    # The architecture is that of the fine network. The coarse one is always 3-D, since only that copes with
    # any pose.
    architecture: str = ARCHITECTURES[0]
    brain_scale: float = 1.0  # a brain's length over the template's
    min_likeness: float = 0.3  # a scan that is less like the template is taken to hold no brain
    _loaded: dict[Scale, "VolumeNetwork"] = field(default_factory=dict, init=False, compare=False, repr=False)

    @classmethod
    def read(cls, folder: Path | None) -> "MaskModel":
        """Read and check a user's model without TensorFlow, given its folder or one of its files."""
        if folder is None:
            return cls()
        own_names = [path.name for path in cls(folder).files]
        model = cls((folder.parent if folder.name in own_names else folder).absolute())
        for scale in (COARSE, FINE):
            if not scale.weights(model.folder).is_file():
                raise InputError(
                    f"{folder} is not a mask model, since it has no {scale.weights(folder).name}: "
                    "pass the --out folder of `preemacs train mask`."
                )
            load_arrays(scale.weights(model.folder))
        description = model.folder / DESCRIPTION
        return cls._from_description(description) if description.exists() else model

    @classmethod
    def _from_description(cls, path: Path) -> "MaskModel":
        with suppress(OSError, ValueError, KeyError, TypeError):
            found = read_json(path)
            if found["Format"] > MODEL_FORMAT:
                raise InputError(f"{path} is from a newer release of PREEMACS: upgrade this one.")
            model = cls(path.parent, found["Architecture"], found["BrainScale"], found["MinLikeness"])
            in_range = BRAIN_SCALES[0] <= model.brain_scale <= BRAIN_SCALES[1] and 0 <= model.min_likeness < 1
            if in_range and model.architecture in ARCHITECTURES:
                return model
        raise InputError(f"{path} does not describe a mask model: copy the model's whole folder again.")

    @property
    def files(self) -> list[Path]:
        return [COARSE.weights(self.folder), FINE.weights(self.folder), self.folder / DESCRIPTION]

    def for_brains(self, brain_scale: float, min_likeness: float) -> "MaskModel":
        """Return a model for brains of another size or likeness, which shares the loaded networks."""
        model = replace(self, brain_scale=brain_scale, min_likeness=min_likeness)
        object.__setattr__(model, "_loaded", self._loaded)
        return model

    def architecture_at(self, scale: Scale) -> str:
        return self.architecture if scale.upright else ARCHITECTURES[0]

    def untrained(self, scale: Scale, dtype: str = "float32") -> "VolumeNetwork":
        from PREEMACS.networks.mask_network import build_network  # TensorFlow loads only when needed

        return build_network(self.architecture_at(scale), scale.dropout, dtype)

    def network(self, scale: Scale) -> "VolumeNetwork":
        if scale not in self._loaded:
            network = self.untrained(scale)
            network.load(scale.weights(self.folder))
            self._loaded[scale] = network
        return self._loaded[scale]

    def save(self, networks: dict[Scale, "VolumeNetwork"]) -> None:
        description = {
            "Format": MODEL_FORMAT,
            "Architecture": self.architecture,
            "BrainScale": self.brain_scale,
            "MinLikeness": self.min_likeness,
        }
        # This is written first, since weights with no description pass for a macaque's model.
        write_json(self.folder / DESCRIPTION, description)
        for scale, network in networks.items():
            save_weights(scale.weights(self.folder), network.model.get_weights())
