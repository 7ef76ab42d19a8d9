"""What is promised to users. interface.txt lists the names that the manual shows, and no others."""

import dataclasses
import inspect
import re
from argparse import _SubParsersAction
from pathlib import Path

import PREEMACS
from PREEMACS.cli.arguments import build_parser, commands_of

ROOT = Path(__file__).resolve().parents[1]


def command_lines(parser, name="preemacs"):
    for action in parser._actions:
        if isinstance(action, _SubParsersAction):
            for command, own in action.choices.items():
                yield from command_lines(own, f"{name} {command}")
    flags = [word for one in parser._actions for word in one.option_strings if word not in ("-h", "--help")]
    places = enumerate(one.metavar or one.dest for one in parser._actions if not one.option_strings)
    yield name, [*(f"{n}={word}" for n, word in places), *flags]


def python_names():
    for name in PREEMACS.__all__:
        thing = getattr(PREEMACS, name)
        if inspect.isfunction(thing):
            parameters = enumerate(inspect.signature(thing).parameters.values())
            members = [
                one.name if one.kind == one.KEYWORD_ONLY else f"{n}={one.name}" for n, one in parameters
            ]
        else:
            members = (
                [one.name for one in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            )
        yield f"PREEMACS.{name}", members


def test_the_interface_is_the_listed_one():
    lines = (line.partition(":") for line in (ROOT / "tests/interface.txt").read_text().splitlines())
    found = {name: set(words) for name, words in (*command_lines(build_parser()), *python_names())}
    assert found == {name: set(words.split()) for name, _, words in lines}


def test_every_command_has_a_public_function_that_takes_its_options():
    only_printed = {"help", "version", "dry_run", "level", "skip_bids_validator"}
    for command in commands_of(build_parser()):
        function = command.get_default("function")
        assert getattr(PREEMACS, function.__name__) is function
        taken = {*inspect.signature(function).parameters}
        if command.prog == "preemacs bids":
            taken |= {*inspect.signature(PREEMACS.fit_group).parameters}
        if command.prog.split()[1] not in ("M1", "BM", "M3"):  # they have the flags of the 2021 scripts
            assert {one.dest for one in command._actions} - only_printed <= taken, command.prog


def test_every_public_function_explains_every_argument():
    for function in filter(inspect.isfunction, (getattr(PREEMACS, name) for name in PREEMACS.__all__)):
        explained = re.findall(r"^(\w+)\n    \S.{20}", function.__doc__, re.MULTILINE)
        assert explained == list(inspect.signature(function).parameters)


def test_links_in_the_docs_lead_somewhere():
    for page in (*ROOT.glob("*.md"), *ROOT.glob("[!.]*/*.md")):
        for target, heading in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
            path = page.parent / target if target else page
            assert path.exists(), (page, target)
            if heading:
                titles = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.MULTILINE)
                anchors = [re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles]
                assert heading in anchors, (page, target, heading)
