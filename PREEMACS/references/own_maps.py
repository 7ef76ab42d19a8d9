"""Former names, until their importers are rewired."""

from PREEMACS.references.correspondence import own_map  # noqa: F401
