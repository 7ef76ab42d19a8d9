"""The 3-D U-Net, its weights on disk, and inference."""

from pathlib import Path

import numpy as np
from scipy.special import expit

from PREEMACS.io.files import atomic
from PREEMACS.networks.backend import keras

WIDTHS = (16, 32, 48, 64)
SIZE_MULTIPLE = 2 ** (len(WIDTHS) - 1)


def build_unet(dtype: str = "float32") -> keras.Model:
    """One image channel in, one logit out, for any size that is a multiple of SIZE_MULTIPLE."""
    layers = keras.layers

    def convolved(features: keras.KerasTensor, width: int, repeats: int) -> keras.KerasTensor:
        for _ in range(repeats):
            features = layers.Conv3D(width, 3, padding="same", use_bias=False, dtype=dtype)(features)
            features = layers.BatchNormalization(dtype=dtype)(features)
            features = layers.ReLU(dtype=dtype)(features)
        return features

    image = keras.Input((None, None, None, 1))
    # Convolutions at full size cost the most and see the least, so that level gets one each way.
    skips = [convolved(image, WIDTHS[0], repeats=1)]
    for width in WIDTHS[1:]:
        skips.append(convolved(layers.MaxPooling3D(dtype=dtype)(skips[-1]), width, repeats=2))
    features = convolved(skips.pop(), WIDTHS[-1], repeats=2)
    for width in WIDTHS[-2::-1]:
        features = layers.Conv3DTranspose(width, 2, strides=2, dtype=dtype)(features)
        features = convolved(layers.Add(dtype=dtype)([features, skips.pop()]), width, repeats=1)
    return keras.Model(image, layers.Conv3D(1, 1, dtype=dtype)(features))


def save_arrays(path: Path, arrays: list[np.ndarray]) -> None:
    """Plain arrays in order, so that loading them can never run code."""
    with atomic(path) as partial:
        np.savez_compressed(partial, *arrays)


def load_arrays(path: Path) -> list[np.ndarray]:
    with np.load(path, allow_pickle=False) as stored:
        return [stored[f"arr_{index}"] for index in range(len(stored))]


def load_unet(path: Path) -> keras.Model:
    model = build_unet()
    model.set_weights(load_arrays(path))
    return model


def predict(model: keras.Model, image: np.ndarray) -> np.ndarray:
    """The probability of brain at each voxel of a normalized image of any size."""
    padded = np.pad(image, [(0, -size % SIZE_MULTIPLE) for size in image.shape]).astype("f4")
    # Each scan is normalized by its own statistics, as in training. Stored averages cannot serve
    # every contrast.
    logits = model(padded[None, ..., None], training=True).numpy()[0, ..., 0]
    return expit(logits[tuple(slice(size) for size in image.shape)])
