"""Reading what the JSON sidecar of a user's table says about a column."""

import json
from pathlib import Path
from typing import Any

from PREEMACS.errors import InputError
from PREEMACS.formats.table_text import decoded
from PREEMACS.formats.user_tables import DATA_FRAME, plain_name


def sidecar_of(table: Path) -> Path | None:
    """Return where a table's own sidecar would be. A DataFrame has none."""
    return None if table == DATA_FRAME else table.with_suffix(".json")


def column_entry(sidecar: Path | None, column: str) -> dict[str, Any]:
    """Return the filled fields of a column's entry, with their keys in lower case."""
    spellings = (sidecar, sidecar.with_suffix(".JSON")) if sidecar else ()
    path = next(filter(Path.exists, spellings), None)
    try:
        content = json.loads(decoded(path)) if path else {}
    except (ValueError, RecursionError) as error:
        raise InputError(
            f"{path} is not valid JSON ({error}), so what it says of {column} is unknown: correct the file."
        ) from None
    for heading, entry in content.items() if isinstance(content, dict) else ():
        if plain_name(heading.lower()) == column:
            fields = entry if isinstance(entry, dict) else {"description": entry}
            return {key.lower(): value for key, value in fields.items() if value}
    return {}
