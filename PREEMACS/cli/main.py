"""The `preemacs` command."""

import atexit
import gc
import sys
from collections.abc import Sequence

from PREEMACS.cli.arguments import build_parser
from PREEMACS.cli.progress import progress_display
from PREEMACS.errors import PreemacsError
from PREEMACS.execution.scratch import scratch_in
from PREEMACS.system.threads import default_threads, limit_threads


def main(arguments: Sequence[str] | None = None) -> int:
    options = vars(build_parser().parse_args(arguments))
    action, _ = options.pop("action"), options.pop("function")
    atexit.register(gc.freeze)  # or Python would spend a second on collecting garbage as it exits
    if threads := options.get("nprocs") or default_threads():
        limit_threads(threads)
    try:
        with progress_display(), scratch_in(options.get("work_dir")):
            action(**options)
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
