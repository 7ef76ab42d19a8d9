"""Former names, until their importers are rewired."""

from PREEMACS.references.file_names import entity, label_of  # noqa: F401
from PREEMACS.references.mesh_recognition import fits, space_of  # noqa: F401
