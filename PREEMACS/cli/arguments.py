"""The parser of the whole command line."""

from argparse import ArgumentParser, _SubParsersAction
from collections.abc import Iterator

from PREEMACS.api.meanings import MEANINGS, meanings_in
from PREEMACS.cli import group, modules, old_scripts, study, tools, training
from PREEMACS.version import __version__

EXIT_CODES = "exit codes: 0 done, 2 bad usage or input, 3 stopped by the quality gate, 1 anything else"


def build_parser() -> ArgumentParser:
    description = "Cortical surfaces and thickness from raw macaque MRI."
    parser = ArgumentParser("preemacs", description=description, epilog=EXIT_CODES)
    parser.add_argument("--version", action="version", version=f"preemacs {__version__}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for file in (modules, study, group, tools, old_scripts, training):
        file.add_commands(commands)
    for command in commands_of(parser):
        meanings = MEANINGS | meanings_in(command.get_default("function"))
        for argument in command._actions:
            argument.help = argument.help or meanings[argument.dest]
    return parser


def commands_of(parser: ArgumentParser) -> Iterator[ArgumentParser]:
    """Yield the parser of each command that does something, such as `run` or `train mask`."""
    if parser.get_default("action"):
        yield parser
    for argument in parser._actions:
        if isinstance(argument, _SubParsersAction):
            for command in argument.choices.values():
                yield from commands_of(command)
