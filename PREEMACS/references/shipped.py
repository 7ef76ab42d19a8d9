"""Former names, until their importers are rewired."""

from PREEMACS.references.shipped_registrations import shipped  # noqa: F401
