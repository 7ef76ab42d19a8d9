"""The intensities of the tissues in a random scan."""

from dataclasses import dataclass

import numpy as np

from PREEMACS.surface.channels import Levels


@dataclass(frozen=True)
class Contrast:
    """The intensity of each tissue in one scan, where cortex is 1."""

    white: float
    fluid: float
    dura: float
    vessel: float
    bone: float
    fat: float
    muscle: float

    @classmethod
    def t1w(cls, rng: np.random.Generator) -> "Contrast":
        white, uniform = 1 / rng.uniform(0.5, 0.89), rng.uniform
        fluid = uniform(-0.2, 0.7)  # after an inversion pulse it can be negative, and cancel some cortex
        vessel = uniform(1, 1.8 * white) if rng.random() < 0.7 else uniform(0.2, 1)
        dura, bone, fat, muscle = uniform([0.45, 0, 1, 0.5], [1.1, 0.4, 2 * white, 1.3]).tolist()
        return cls(white, fluid, dura, vessel, bone, fat, muscle)

    @classmethod
    def t2w(cls, rng: np.random.Generator) -> "Contrast":
        return cls(
            *rng.uniform([0.5, 1.2, 0.1, 0, 0, 0.3, 0.2], [0.92, 2.8, 0.6, 0.5, 0.2, 1.8, 0.7]).tolist()
        )

    @classmethod
    def ex_vivo(cls, rng: np.random.Generator) -> "Contrast":
        """Draw the contrast of a fixed brain, which lies bare in fixative, or in an oil without signal."""
        white, fluid, vessel = rng.uniform([0.3, 0, 0], [0.88, rng.choice([0.4, 1.6]), 1]).tolist()
        bath = fluid if rng.random() < 0.4 else 0
        return cls(white, fluid, bath, vessel, bath, bath, bath)

    def repainted(self, t1: np.ndarray, white: float, fluid: float) -> np.ndarray:
        """Give these levels to a T1w whose cortex is 1, and keep its texture."""
        levels = [self.fluid, 1, self.white, max(2 * self.white - 1, 0.1)]
        return np.interp(t1, [fluid, 1, white, 2 * white - 1], levels).astype("f4")

    def as_measured(self, rng: np.random.Generator) -> Levels:
        """Return the levels as measured over a whole brain: a little off, and with cortex in the fluid."""
        grey, white = np.array([1, self.white]) + (self.white - 1) * rng.normal(0, 0.1, 2)
        return Levels(grey, white, max(1 + (abs(self.fluid) - 1) * rng.normal(0.99, 0.08), 0))
