"""The command line's parser. A flag that is not given is left out, so that a default applies."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

from sagm.options.declared import BATCH, DATA, GRAPH, among
from sagm.options.flags import flag_of
from sagm.options.planned import PLAN
from sagm.options.typed import KINDS, keywords
from sagm.runtime.option import Option
from sagm.runtime.settings import SAMPLER
from sagm.runtime.version import __version__

LEVEL = 0.5
_EXAMPLE = """\
example:
  sagm fit plots.csv --traits height,yield --category crop --row row --col col --out results

exit status: 0 done, 1 Stan could not be set up, 2 bad input, 3 written but not trustworthy"""


class _Command(NamedTuple):
    """`argument` is the positional one, as `add_argument` takes it. `groups` have titles."""

    text: str
    argument: Mapping[str, Any]
    groups: Mapping[str, Mapping[str, Option]]
    needs_out: bool = False


_FILE = {"dest": "file", "metavar": "FILE", "help": "CSV, TSV, xlsx, xls or ods"}
_OVERWRITE = {"overwrite": Option("switch", "Replace earlier results.", common=True)}
_OUTPUT = {"out": Option("folder", "The folder to write to.", common=True)} | _OVERWRITE
_REPORT = _OUTPUT | {
    "level": Option("level", "The interval that selects an effect.", default=LEVEL),
    "predict": Option("texts", "A layout file, or a width of strips in plots, to predict."),
}
_RANKING = {
    "compare": Option("switch", "Also rank no spatial effect, one Psi and two."),
    "radii": Option("radii", "Or also rank the neighbours within each of these distances."),
}
_APP = {
    "port": Option("integer", "By default, any that is free."),
    "no_browser": Option("switch", "Only print the address."),
    "out": Option("folder", "The folder for finished fits.", default="sagm-results"),
}
_MAP = {"map": Option("picture", "Also draw the plots and their links.", common=True)} | _OVERWRITE
_CHECK = {"check": Option("integer", "Also grow this many such trials, and fit each in full.")}
_DEMO = _OUTPUT | {"out": replace(_OUTPUT["out"], details="Default: a new one, sagm-demo.")}
_COMMANDS = {
    "app": _Command("open a page in the browser, with no flags to learn", {}, {"page": _APP}),
    "demo": _Command(
        "fit a simulated trial, and write its spreadsheet and report",
        {
            "dest": "example",
            "nargs": "?",
            "choices": ("strips", "twelve-plots", "varieties", "seasons"),
            "default": "strips",
            "help": "which trial (default: strips)",
        },
        {"output": _DEMO, "sampler": SAMPLER},
    ),
    "check": _Command(
        "guess or check a spreadsheet's roles, without sampling",
        _FILE,
        {"data": DATA, "model": GRAPH, "output": _MAP},
    ),
    "fit": _Command(
        "fit a spreadsheet, and write the report and tables",
        _FILE,
        {"data": DATA, "model": GRAPH | _RANKING, "sampler": SAMPLER | BATCH, "output": _REPORT},
        needs_out=True,
    ),
    "export": _Command(
        "write the tuned Stan program and its data, for any Stan interface",
        _FILE,
        {
            "data": DATA,
            "model": GRAPH,
            "starting values": among(("seed", "chains"), SAMPLER),
            "output": _OUTPUT,
        },
        needs_out=True,
    ),
    "report": _Command(
        "write the report and tables of a saved fit again, without sampling",
        {"dest": "file", "metavar": "FIT.nc"},
        {"output": _REPORT},
        needs_out=True,
    ),
    "plan": _Command(
        "lay out a trial, and say what it will be able to show",
        {
            "dest": "kind",
            "choices": ("strips", "mixture", "varieties"),
            "help": "strips, or shared plots or pots, with sole plots; or one crop's varieties",
        },
        {"output": _OUTPUT, "the trial": PLAN, "checking it": _CHECK | BATCH},
        needs_out=True,
    ),
    "setup": _Command("install CmdStan and compile the common programs; no fit needs this", {}, {}),
}


class _HelpAll(argparse.Action):
    def __call__(self, *_: Any) -> None:
        parser(full_help=True).parse_args([self.const, "--help"])


def _add(group: Any, name: str, one: Option, is_short: bool, required: bool) -> None:
    text = one.help.replace("%", "%%")
    if is_short:
        text = one.text.partition(". ")[0].removesuffix(".") if one.common else argparse.SUPPRESS
    flags = [flag_of(name), *["--neighbors"] * (name == "neighbours")]
    if one.kind in ("switch", "either"):
        group.add_argument(*flags, action="append_const", const="yes", help=text)
    elif one.kind:
        shown = {"metavar": KINDS[one.kind].metavar, "choices": one.valid or None, "help": text}
        group.add_argument(*flags, action="append", required=required, **shown)
    if one.kind == "either":
        opposite = text if is_short else "The opposite."
        group.add_argument(
            flag_of(f"no_{name}"), dest=name, action="append_const", const="no", help=opposite
        )


def parser(full_help: bool = False) -> argparse.ArgumentParser:
    """Without `full_help`, the commands that read a spreadsheet list only their common flags."""
    style: dict[str, Any] = {
        "formatter_class": argparse.RawDescriptionHelpFormatter,
        "allow_abbrev": False,
    }
    about = "Estimate how the traits of neighbouring plots affect each other."
    top = argparse.ArgumentParser("sagm", description=about, epilog=_EXAMPLE, **style)
    top.add_argument("--version", action="version", version=f"sagm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, (text, argument, groups, needs_out) in _COMMANDS.items():
        command = commands.add_parser(
            name, help=text, description=text, argument_default=argparse.SUPPRESS, **style
        )
        if argument:
            command.add_argument(**argument)
        is_short = "data" in groups and not full_help
        if "data" in groups:
            command.usage = "%(prog)s FILE [options]" + " --out DIR" * needs_out
            command.epilog = _EXAMPLE if name == "fit" else None
            command.add_argument(
                "--help-all", action=_HelpAll, nargs=0, const=name, help="describe every option"
            )
        for title, options in groups.items():
            group = command if is_short else command.add_argument_group(title)
            for flag, one in options.items():
                _add(group, flag, one, is_short, required=needs_out and flag == "out")
    return top


def parse(words: Sequence[str] | None) -> dict[str, Any]:
    """The `command`, and its arguments."""
    typed = vars(parser().parse_args(words))
    groups = _COMMANDS[typed["command"]].groups.values()
    return keywords(typed, {name: one for group in groups for name, one in group.items()})
