"""All that a training run needs in order to resume."""

from pathlib import Path

from PREEMACS.networks.arrays import load_arrays, save_arrays
from PREEMACS.networks.backend import keras


class Checkpoint:
    """Restores the model, its optimizer and any other variables, if `path` holds them."""

    def __init__(
        self, path: Path, model: keras.Model, optimizer: keras.Optimizer, *others: keras.Variable
    ) -> None:
        optimizer.build(model.trainable_variables)
        self.path, self.variables = path, [*model.variables, *optimizer.variables, *others]
        if path.exists():
            for variable, value in zip(self.variables, load_arrays(path), strict=True):
                variable.assign(value)

    def save(self) -> None:
        save_arrays(self.path, [variable.numpy() for variable in self.variables])
