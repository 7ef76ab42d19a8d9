"""The error of a time whose unit is not clear."""

from PREEMACS.io.time_units import UnclearUnitError as UnclearUnitError
