"""One interface to every architecture: a normalized window in, the probability of brain out."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from PREEMACS.errors import InputError
from PREEMACS.networks import slice_nets
from PREEMACS.networks.arrays import load_arrays
from PREEMACS.networks.backend import as_graph, keras
from PREEMACS.networks.unet import build_unet

SLICES_PER_STEP = 16
SLICE_NETS = {
    "unet25d": slice_nets.build_three_plane_unet,
    "hcnet": slice_nets.build_hc_net,
    "nonlocal": slice_nets.build_nonlocal_unet,
}


class VolumeNetwork:
    """A network that sees the whole window at once."""

    size_multiple = 8
    samples = 6  # Monte Carlo samples behind a mask

    def __init__(self, model: keras.Model) -> None:
        # Training mode keeps dropout on, and adapts batch normalization to the scan in view.
        self.model, self._logits = model, as_graph(model, training=True)

    def load(self, path: Path) -> None:
        weights = load_arrays(path)
        if [array.shape for array in weights] != [tuple(variable.shape) for variable in self.model.weights]:
            raise InputError(f"{path} holds another network's weights: copy the model's whole folder again.")
        self.model.set_weights(weights)

    def batch(self, image: np.ndarray, target: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        """Return the inputs and targets for one step of training."""
        return [self._padded(array)[None, ..., None] for array in (image, target)]

    def sample(self, image: np.ndarray, seed: int = 0) -> np.ndarray:
        """Return one Monte Carlo sample of the probability of brain. The seed decides what drops out."""
        for number, state in enumerate(v for v in self.model.variables if "seed_generator" in v.path):
            state.assign([seed, 1000 * number])
        return self._probability(self._padded(image))[tuple(map(slice, image.shape))]

    def _probability(self, image: np.ndarray) -> np.ndarray:
        return self._predict(image[None, ..., None])[0]

    def _predict(self, batch: np.ndarray) -> np.ndarray:
        return expit(self._logits(batch)[..., 0].astype("f4"))

    def _padded(self, array: np.ndarray) -> np.ndarray:
        return np.pad(array, [(0, -size % self.size_multiple) for size in array.shape]).astype("f4")


class SliceNetwork(VolumeNetwork):
    """A network that sees three slices at a time. Its answers in the three planes are averaged."""

    size_multiple = 16
    samples = 2  # each sample already averages three planes

    def batch(self, image: np.ndarray, target: np.ndarray, rng: np.random.Generator) -> list[np.ndarray]:
        axis = int(rng.integers(3))
        blocks, targets = _blocks(self._padded(image), axis), np.moveaxis(self._padded(target), axis, 0)
        # Slices that are spread evenly have the statistics of the whole plane, which inference normalizes by.
        chosen = ((np.arange(SLICES_PER_STEP) + rng.random()) * len(blocks) / SLICES_PER_STEP).astype(int)
        return [blocks[chosen], targets[chosen, ..., None]]

    def _probability(self, image: np.ndarray) -> np.ndarray:
        return np.mean([np.moveaxis(self._predict(_blocks(image, axis)), 0, axis) for axis in range(3)], 0)


def build_network(architecture: str, dropout: float, dtype: str = "float32") -> VolumeNetwork:
    if architecture in SLICE_NETS:
        return SliceNetwork(SLICE_NETS[architecture](dropout, dtype))
    return VolumeNetwork(build_unet(dropout, dtype))


def _blocks(image: np.ndarray, axis: int) -> np.ndarray:
    """Stack each slice across `axis` between its two neighbours, as (slices, height, width, 3)."""
    slices = np.pad(np.moveaxis(image, axis, 0), [(1, 1), (0, 0), (0, 0)])
    return np.stack([slices[:-2], slices[1:-1], slices[2:]], -1)
