"""Former names, until their importers are rewired."""

from PREEMACS.references.standard_mesh import StandardMesh  # noqa: F401
