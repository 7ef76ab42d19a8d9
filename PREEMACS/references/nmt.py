"""Former names, until their importers are rewired."""

from PREEMACS.references.nmt_registration import animal_to_nmt, nmt_to_animal  # noqa: F401
