"""What `fit_group` returns. `import PREEMACS` reads this file, so it imports nothing slow."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from nilearn.surface import SurfaceImage
    from pandas import DataFrame


@dataclass(frozen=True)
class ContrastResult:
    """What one test of a model has found.

    - `conclusion`: a sentence with the numbers of significant clusters, vertices and regions.
    - `tables`: the contrast's rows of "regions" and "effect_sizes", and its significant "clusters", if
      vertices were tested.
    - `maps`: "effect" and "t", or else "F", and "p", "pfwe", "pfdr" and "pcluster". Untested vertices are
      NaN.
    """

    conclusion: str
    tables: Mapping[str, "DataFrame"]
    maps: Mapping[str, "SurfaceImage"]


@dataclass(frozen=True)
class ModelResult:
    """A linear model that was fitted in one space.

    - `page`: the model's HTML page. Its files are in the same folder.
    - `space`: the mesh that its maps are on.
    - `contrasts`: each test by its title, such as "group lesion vs control".
    - `tables`: "design", and "regions" and "effect_sizes" for all contrasts. Some models add "centiles" or
      "harmonized".
    - `maps`: "desc-tested_mask" and "stat-count_statmap", and with sites also one like
      "desc-harmonized_thickness".
    - `left_out`: why each scan that is not in the model was left out, by its name.
    - `cautions`: the warnings at the top of the page.
    """

    page: Path
    space: str
    contrasts: dict[str, ContrastResult]
    tables: Mapping[str, "DataFrame"]
    maps: Mapping[str, "SurfaceImage"]
    left_out: dict[str, str]
    cautions: list[str]


@dataclass(frozen=True)
class GroupResult:
    """The summary of a group, and its models.

    - `page`: the summary's HTML page, beside its files. It is None if no animal counts and nothing was
      written.
    - `overview`: the HTML page with the quality of all animals.
    - `models`: the formula's model in each of the output spaces. Without a model, the list is empty.
    - `tables`: "morph", "asymmetry", "rates" and "left_out", as far as they have rows.
    - `maps`: each map by the end of its file's name, such as "stat-mean_thickness". In a standard space, the
      name starts with that, as in "space-Yerkes19_den-32k_stat-mean_thickness".
    - `left_out`: why each scan that is not in the summary was left out, by its name.
    - `not_found`: the first few animals that the participants table lists and the output folder lacks.
    """

    page: Path | None
    overview: Path
    models: list[ModelResult]
    tables: Mapping[str, "DataFrame"]
    maps: Mapping[str, "SurfaceImage"]
    left_out: dict[str, str]
    not_found: list[str]
