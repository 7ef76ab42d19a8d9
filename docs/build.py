"""Write the reference pages from the code, and build the manual as a site. A broken link stops it.

python docs/build.py [SITE]
"""

import inspect
import re
import shutil
import sys
from argparse import Action
from collections.abc import Iterator
from dataclasses import fields, is_dataclass
from pathlib import Path
from tempfile import TemporaryDirectory

from mkdocs.commands.build import build
from mkdocs.config import load_config

import PREEMACS
from PREEMACS.api.meanings import meanings_in
from PREEMACS.cli.arguments import build_parser, commands_of

ROOT = Path(__file__).resolve().parents[1]
NOTICE = "<!-- Written by docs/build.py from the code. -->"
LINK = re.compile(r"\]\((?!https?:|#)([^)#]+)")


def command_lines() -> Iterator[str]:
    yield "# Commands\n\n`preemacs COMMAND --help` prints the same. Arguments in bold are required."
    for parser in commands_of(build_parser()):
        name, summary = parser.prog.removeprefix("preemacs "), str(parser.description)
        yield f"\n## {name}\n\n{summary[0].upper()}{summary[1:]}.\n\n| Argument | Meaning |\n|---|---|"
        for action in sorted(
            parser._actions[1:], key=lambda one: (bool(one.option_strings), not one.required)
        ):
            yield f"| {_spelling(action)} | {_cell(str(action.help) % vars(action))} |"


def _spelling(action: Action) -> str:
    value = "{" + ",".join(action.choices) + "}" if action.choices else action.metavar or action.dest.upper()
    forms = {0: "", None: value, "?": f"[{value}]", "+": f"{value}...", "*": f"[{value}...]"}
    words = ", ".join(action.option_strings), forms.get(action.nargs, f"{value} x {action.nargs}")
    return ("**`{}`**" if action.required else "`{}`").format(" ".join(filter(None, map(str, words))))


def function_lines() -> Iterator[str]:
    yield "# Python functions\n\nAll are in the package `PREEMACS`. [Usage](usage.md#python) has an example."
    for name in sorted(PREEMACS.__all__, key=lambda name: name[0].isupper()):
        own = getattr(PREEMACS, name)
        yield f"\n## {name}\n"
        if is_dataclass(own):
            names = ", ".join(f"`{one.name}`" for one in fields(own))
            yield f"{inspect.getdoc(own)}\n\nIts fields are {names}."
            continue
        yield str(inspect.getdoc(own)).partition("\n\nParameters")[0]
        if inspect.isfunction(own):
            yield "\n| Argument | Default | Meaning |\n|---|---|---|"
            for one in inspect.signature(own).parameters.values():
                default = "Required" if one.default is one.empty else f"`{one.default!r}`"
                sign = "=" if one.kind is one.KEYWORD_ONLY else ""
                yield f"| `{one.name}{sign}` | {default} | {_cell(meanings_in(own)[one.name])} |"


def _cell(text: str) -> str:
    return text.replace("|", r"\|").replace("<", "&lt;")


def reference_pages() -> dict[Path, str]:
    pages = {"commands.md": command_lines(), "functions.md": function_lines()}
    return {ROOT / "docs" / name: "\n".join([*lines, "", NOTICE, ""]) for name, lines in pages.items()}


def build_site(site: Path, root: Path = ROOT) -> None:
    """Build the README and all that it leads to, in the repository's own layout."""
    with TemporaryDirectory() as gathered:
        waiting = [root / "README.md"]
        while waiting:
            path = waiting.pop().resolve()
            if (copy := gathered / path.relative_to(root)).exists() or not path.is_file():
                continue
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copy(path, copy)
            if path.suffix == ".md":
                waiting += [path.parent / link for link in LINK.findall(path.read_text("utf-8"))]
        build(load_config(str(root / "mkdocs.yml"), docs_dir=gathered, site_dir=str(site), strict=True))


if __name__ == "__main__":
    for page, text in reference_pages().items():
        page.write_text(text, "utf-8")
    build_site(Path((*sys.argv[1:], ROOT / "site")[0]).absolute())
