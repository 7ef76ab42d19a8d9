"""Former names, until their importers are rewired."""

from PREEMACS.references.volume_atlases import add_volume_atlases as stock  # noqa: F401
from PREEMACS.references.volume_atlases import warn_of_missing  # noqa: F401
