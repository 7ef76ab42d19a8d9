"""The `preemacs` command."""

import sys
from collections.abc import Sequence

from PREEMACS.cli.arguments import build_parser
from PREEMACS.cli.progress import progress_display
from PREEMACS.errors import PreemacsError
from PREEMACS.threads import limit_threads


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(arguments))
    if options["nprocs"]:
        limit_threads(options["nprocs"])
    try:
        with progress_display():
            options.pop("action")(**options)
    except PreemacsError as error:
        print(f"preemacs: {error}", file=sys.stderr)
        return error.exit_code
    except OSError as error:
        print(f"preemacs: {error}. Mend that, and the same command resumes.", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("preemacs: interrupted. The same command resumes.", file=sys.stderr)
        return 1
    return 0
