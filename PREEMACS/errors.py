"""Failures that a user can act on, each with its exit code."""


class PreemacsError(Exception):
    """A failure explained in one sentence."""

    exit_code = 1


class InputError(PreemacsError):
    """A file or argument cannot be used. The message names it, the cause and the remedy."""

    exit_code = 2


class QualityGateError(PreemacsError):
    """The quality gate expects large surface errors."""

    exit_code = 3
