"""Former names, until their importers are rewired."""

from PREEMACS.references.mesh_files import M132_FILE as M132  # noqa: F401
