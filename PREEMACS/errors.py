"""Failures that a user can act on, each with its exit code."""

from collections.abc import Sequence


class PreemacsError(Exception):
    """The base of all failures that are explained to the user in one sentence."""

    exit_code = 1


class InputError(PreemacsError):
    """A file or argument cannot be used. The message names it, the cause and the remedy."""

    exit_code = 2


class QualityGateError(PreemacsError):
    """The quality gate expects large surface errors."""

    exit_code = 3


def gravest(errors: Sequence[PreemacsError]) -> PreemacsError:
    """Return the gravest error: a failure of ours, then bad input, then a stop by the gate."""
    return min(errors, key=lambda error: error.exit_code)


def combined(errors: Sequence[PreemacsError]) -> PreemacsError:
    """Join errors into one of the gravest error's type, with a line for each."""
    return type(gravest(errors))("\n".join(map(str, errors)))
