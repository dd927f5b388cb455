"""The command line's options. One that is not given is left out, so the API's default applies."""

import argparse
import functools
from pathlib import Path
from typing import Any

from sagm.options.typed import by_crop, names_in, shares_in
from sagm.runtime.errors import InputError
from sagm.runtime.version import __version__

_EXAMPLE = """\
example:
  sagm fit plots.csv --traits height,yield --category crop --row row --col col --out results

exit status: 0 done, 1 Stan could not be set up, 2 bad input, 3 written but not trustworthy"""


class _Parser(argparse.ArgumentParser):
    """A flag's values add up if its action appends or extends. Otherwise it may be given once."""

    def __init__(self, **settings: Any) -> None:
        super().__init__(
            formatter_class=argparse.RawDescriptionHelpFormatter, allow_abbrev=False, **settings
        )
        self.register("action", None, _Once)

    def parse_known_args(self, args: Any = None, namespace: Any = None) -> Any:
        self.given: set[str] = set()
        return super().parse_known_args(args, namespace)


class _Once(argparse.Action):
    def __call__(self, parser: Any, namespace: Any, value: Any, flag: str | None = None) -> None:
        if self.dest in parser.given:
            raise argparse.ArgumentError(self, "is given twice. Give it once.")
        parser.given.add(self.dest)
        # A flag that takes no value is one of a pair, such as --degrees and --no-degrees.
        setattr(namespace, self.dest, flag == self.option_strings[0] if self.nargs == 0 else value)


def to_keywords(given: dict[str, Any]) -> dict[str, Any]:
    """With --traits, --variety, --outcome, --share and --merge as `read_trial` takes them."""
    options: dict[str, Any] = given | {"merge": {}}
    for new, olds in given.get("merge", ()):
        for old in olds:
            if (first := options["merge"].setdefault(old, new)) != new:
                raise InputError(f'--merge puts "{old}" in both {first} and {new}. Choose one.')
    parts = [text.partition("=") for text in options.setdefault("traits", [])]
    own = [part for part in parts if part[0] and part[2] and "," not in part[0]]
    if len(own) > 1:  # A trait that names no crop is then every crop's.
        options["traits"] = {crop.strip(): [] for crop, _, _ in own}
        for part in parts:
            for crop in [part[0].strip()] if part in own else options["traits"]:
                options["traits"][crop] += names_in(part[2] if part in own else "".join(part))
    else:
        names = [name for text in options["traits"] for name in names_in(text)]
        options["traits"] = names if "traits" in given else None
    for role in ("variety", "outcome"):
        if columns := options.get(role):
            parts = [text.partition("=") for text in columns]
            if all(column for *_, column in parts):
                options[role] = by_crop(role, ((crop, column) for crop, _, column in parts))
            elif role == "outcome":
                options[role] = [name for text in columns for name in names_in(text)]
            else:  # More than one name is refused by the reader.
                options[role] = columns[0] if len(columns) == 1 else columns
    if "share" in options:
        options["share"] = shares_in(",".join(options["share"]))
    return options


def _names(text: str) -> list[str]:
    try:
        return names_in(text)
    except InputError as error:
        raise argparse.ArgumentTypeError(str(error)) from None


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _level(text: str) -> float:
    try:
        if 0 < float(text) < 1:
            return float(text)
    except ValueError:
        pass
    raise argparse.ArgumentTypeError(f"must be between 0 and 1, such as 0.9, not {text}")


def _merge(text: str) -> tuple[str, list[str]]:
    new, _, old = text.partition("=")
    if not new.strip() or not _names(old):
        raise argparse.ArgumentTypeError(
            f'must look like short=Dwarf,Topless or "tall=*", not {text}'
        )
    return new.strip(), names_in(old)


def _data(command: argparse.ArgumentParser, common: Any) -> None:
    command.add_argument("file", metavar="FILE", help="CSV, TSV, xlsx, xls or ods")
    add = common.add_argument
    listed: dict[str, Any] = {"type": _names, "action": "extend", "metavar": "A,B"}
    add(
        "--traits",
        action="append",
        metavar="A,B",
        help="the measured columns; earlier ones may affect later ones. For each crop's own, "
        "repeat it as CROP=A,B; with no --category, the crops then share each row, and a trait "
        "that names no crop is of the whole plot",
    )
    add("--category", metavar="COL", help="the crop; leave it out for the single-Psi model")
    add("--system", metavar="COL", help="what was sown in the plot, such as sole maize or mixture")
    add("--id", metavar="COL", help="the plot: rows with one id are its crops, or its subsamples")
    add("--row", metavar="COL", help="the plot's row")
    add("--col", metavar="COL", help="the plot's column")
    add(
        "--group",
        help="block, site or pot: neighbours never cross it",
        **listed,
    )
    add(
        "--neighbours",
        "--neighbors",
        metavar="RULE",
        help="rook (default), queen, row, col, diagonal, group, knn:K, radius:R, or a file",
    )
    add("--season", metavar="COL", help="the year, where the same plots were grown again")
    add(
        "--variety",
        action="append",
        metavar="COL",
        help="estimate what each variety does to its neighbours; CROP=COL if crops share a row",
    )
    add(
        "--treatment",
        help="columns whose levels are compared, and may change the neighbours' effects",
        **listed,
    )
    add("--covariates", help="columns to adjust for", **listed)
    add(
        "--outcome",
        action="append",
        metavar="COL",
        help="the harvested trait (default: the one called yield); CROP=COL for each crop's own",
    )
    add(
        "--share",
        action="append",
        metavar="CROP=X",
        help="each crop's share of the land in strips, or of its sowing rate in shared plots",
    )
    add(
        "--random",
        help="columns with random effects, such as main plots; none turns off those found unasked",
        **listed,
    )
    add = command.add_argument_group("more about the data").add_argument
    add(
        "--long",
        type=_names,
        metavar="TRAIT,VALUE",
        help="the file has a row for each plot and trait, in these two columns",
    )
    add(
        "--average",
        action="store_true",
        help="use the mean of a plot's subsamples: its rows, or columns such as yield 1, yield 2",
    )
    add("--cuts", metavar="COL", help="the column that numbers a plot's cuts, which are added up")
    add(
        "--step",
        type=_distances,
        metavar="ROW,COL",
        help="the distance between adjacent rows and columns (default: as found)",
    )
    add(
        "--degrees",
        "--no-degrees",
        nargs=0,
        help="--row is latitude and --col longitude (default: as their names say)",
    )
    add("--decay", type=float, metavar="P", help="weight neighbours by 1/distance^P")
    add(
        "--factors",
        help="the covariates whose numbers are labels (default: block, rep, site, ...)",
        **listed,
    )
    add(
        "--merge",
        type=_merge,
        action="append",
        metavar="NEW=A,B",
        help="merge categories; * is all the others",
    )
    add(
        "--missing",
        choices=("error", "drop", "model"),
        help="stop at a lost value, leave it out (default), or estimate it. Given as drop, it "
        "also leaves out plots with no position",
    )
    add(
        "--neighbours-by",
        choices=("id", "row"),
        help="what the numbers in a GAL or GWT file are (default: ids, wherever --id is given)",
    )
    add("--link-weights", action="store_true", help="use a GWT file's third column as weights")
    add("--sheet", metavar="NAME", help="the workbook's sheet")
    add("--header", type=int, metavar="LINE", help="read only the table with its header there")
    add(
        "--decimal",
        choices=(".", ","),
        metavar="MARK",
        help='"." or ",", if the file leaves it open',
    )
    add("--encoding", metavar="NAME", help="such as cp1250, if names come out wrong")
    add(
        "--na",
        action="append",
        metavar="TEXT",
        help="another spelling of a missing value, as in --na=-999",
    )
    add(
        "--match-case",
        action="store_true",
        help="keep apart labels that differ only in letter case, spaces or leading zeros",
    )


def _questions(group: Any) -> None:
    add = group.add_argument
    add("--same", action="store_true", help="compare other neighbours with a plot's own kind")
    add("--sides", action="store_true", help="an effect for each side")
    add("--joint", action="store_true", help="one fit for many categories, which ranks them")
    add(
        "--log",
        type=_names,
        action="extend",
        metavar="A,B",
        help="fit these traits on the log scale",
    )
    add(
        "--soil",
        choices=("auto", "field", "none"),
        help="allow for soil that neighbours share (default: wherever there are positions)",
    )


def _distances(text: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError:
        raise argparse.ArgumentTypeError(f"must be distances, such as 2,4,8, not {text}") from None


def _model(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("more about the model").add_argument
    add(
        "--prior",
        choices=("normal", "ng"),
        help="normal (default), or normal-gamma, which shrinks small effects",
    )
    add(
        "--constraint",
        choices=("triangular", "symmetric", "informative"),
        help="the restriction (default: triangular, or informative with --known)",
    )
    add(
        "--triangular",
        type=_names,
        metavar="SIDE,SIDE",
        help="the free triangles (default: upper,upper)",
    )
    add(
        "--diagonal",
        choices=("zero", "shared"),
        help="a trait's effect on itself next door (default: shared, where the data call for it)",
    )
    add(
        "--known",
        metavar="FILE",
        help="known effects: from_category, from_trait, to_trait, mean, sd",
    )
    add(
        "--spatial", choices=("none", "one", "two"), help="how many Psi (default: one per category)"
    )
    add(
        "--theta",
        choices=("shared", "separate"),
        help="one precision matrix (default), or one per category",
    )
    add(
        "--support",
        choices=("stable", "positive", "invertible"),
        help="spillovers fade (default for ordered traits, and pots), det R > 0, or either sign",
    )
    add(
        "--scale",
        choices=("category", "pooled"),
        help="a scale for each category (default), or one",
    )


def _sampler(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("sampler").add_argument
    add("--seed", type=int, metavar="N", help="the same seed gives the same draws")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--warmup", type=int, metavar="N", help="iterations a chain (default: 150)")
    add("--draws", type=int, metavar="N", help="draws a chain (default: until converged)")
    add(
        "--adapt-delta",
        type=float,
        metavar="P",
        help="raise it to cure divergences (default: 0.85)",
    )
    add("--max-treedepth", type=int, metavar="N", help="default: 10")
    add("--retries", type=int, metavar="N", help="tries after a failed check (default: 4)")
    add(
        "--engine",
        choices=("auto", "cmdstan", "stanli"),
        help="default: CmdStan where this model is compiled (see `sagm setup`), or else stanli",
    )


def _output(group: Any, report: bool, default: str | None = None) -> None:
    add = group.add_argument
    add(
        "--out",
        type=_path,
        metavar="DIR",
        required=default is None,
        default=None,
        help="the folder to write to" + (f" (default: {default})" if default else ""),
    )
    add("--overwrite", action="store_true", default=False, help="replace earlier results there")
    if report:
        add(
            "--level",
            type=_level,
            default=0.5,
            metavar="P",
            help="the interval that selects an effect (default: 0.5)",
        )
        add(
            "--predict",
            action="append",
            default=[],
            metavar="LAYOUT",
            help="predict a layout file, or strips this many plots wide; may be repeated",
        )


def _map(group: Any) -> None:
    group.add_argument(
        "--map",
        dest="picture",
        type=_path,
        metavar="FILE.png",
        help="also draw the plots and their links",
    )
    group.add_argument("--overwrite", action="store_true", help="replace that file")


def _plan(command: argparse.ArgumentParser) -> None:
    add = command.add_argument
    add(
        "kind",
        choices=("strips", "mixture", "varieties"),
        help="strips, or shared plots or pots, each with sole plots; or one crop's varieties",
    )
    _output(command.add_argument_group("output"), report=False)
    add = command.add_argument_group("the trial").add_argument
    # These stay text, which `plan_keywords` reads as it does the page's boxes.
    many = functools.partial(add, action="append")
    many("--crops", metavar="A,B", help="two, or one for varieties")
    many("--widths", metavar="N,N", help="of the strips, in rows: 3:3, or 2,4 (default: 2)")
    many(
        "--varieties",
        metavar="N",
        help="their number, or their names; for a mixture, repeat it as CROP=A,B",
    )
    many("--treatment", metavar="NAME=A,B", help="one, whose levels go on main plots")
    many("--traits", metavar="A,B", help="with the harvest last (default: yield)")
    many("--spacing", metavar="M", help="metres between drill rows: 0.5, or maize=0.75,bean=0.3")
    add("--plot-length", metavar="M", help="in metres")
    add("--seasons", metavar="N", help="on the same plots (default: 1)")
    add("--sites", metavar="N", help="each with its own randomisation (default: 1)")
    add("--seed", metavar="N", help="the same seed gives the same plan (default: 1)")
    add = command.add_argument_group("its size").add_argument
    add("--blocks", metavar="N", help="default: 4")
    add("--power", metavar="P", help="or: the chance wanted of a firm answer, as 0.8 or 80%%")
    add("--field", metavar="AxB", help="its length and width: metres with --spacing, or else plots")
    add("--gain", metavar="X", help="the least worth finding (default: 0.2, or 20%%)")
    add("--cv", metavar="X", help="how much plots vary (default: as in real fields)")
    add("--main-plot-cv", metavar="X", help="how much main plots vary")
    add("--like", metavar="FIT.nc", help="or: take those from an earlier fit")
    add = command.add_argument_group("checking it").add_argument
    add("--check", type=int, metavar="N", help="also grow N such trials, and fit each in full")
    add("--workers", type=int, metavar="N", help="fit this many at once")
    add("--scheduler", metavar="ADDRESS", help="fit them on a Dask cluster")


def parser() -> argparse.ArgumentParser:
    top = _Parser(
        prog="sagm",
        epilog=_EXAMPLE,
        description="Estimate how the traits of neighbouring plots affect each other.",
    )
    top.add_argument("--version", action="version", version=f"sagm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str, epilog: str | None = None) -> argparse.ArgumentParser:
        return commands.add_parser(
            name, help=text, description=text, epilog=epilog, argument_default=argparse.SUPPRESS
        )

    add = command("app", "open a page in the browser, with no flags to learn").add_argument
    add("--port", type=int, default=0, metavar="N", help="default: any that is free")
    add(
        "--no-browser",
        dest="browser",
        action="store_false",
        default=True,
        help="only print the address",
    )
    add(
        "--out",
        type=_path,
        default=Path("sagm-results"),
        metavar="DIR",
        help="the folder for finished fits (default: sagm-results)",
    )
    demo = command("demo", "fit a simulated trial, and write its spreadsheet and report")
    demo.add_argument(
        "example",
        nargs="?",
        choices=("strips", "twelve-plots", "varieties", "seasons"),
        default="strips",
        help="which trial (default: strips)",
    )
    _output(demo.add_argument_group("output"), report=False, default="a new folder, sagm-demo")
    _sampler(demo)
    check = command("check", "guess or check a spreadsheet's roles, without sampling")
    fit = command("fit", "fit a spreadsheet, and write the report and tables", _EXAMPLE)
    export = command("export", "write the tuned Stan program and its data, for any Stan interface")
    for one in (check, fit, export):
        # The common options come first in the help, and the usage line names only those needed.
        one.usage = "%(prog)s FILE " + (
            "[options]" if one is check else "--traits A,B [options] --out DIR"
        )
        data, questions = one.add_argument_group("data"), one.add_argument_group("model")
        if one is check:
            _map(one.add_argument_group("output"))
        else:
            _output(one.add_argument_group("output"), report=one is fit)
        _data(one, data)
        _questions(questions)
        _model(one)
    add = fit.add_argument_group("cross-validation").add_mutually_exclusive_group().add_argument
    add("--compare", action="store_true", help="also rank no spatial effect, one Psi and two")
    add(
        "--radii",
        action="extend",
        type=_distances,
        metavar="R,R",
        help="also rank the neighbours within each distance",
    )
    _sampler(fit)
    add = fit.add_argument_group("many pairs").add_argument
    add("--workers", type=int, metavar="N", help="fit this many pairs of categories at once")
    add("--scheduler", metavar="ADDRESS", help="fit the pairs on a Dask cluster")
    export.add_argument(
        "--seed", type=int, metavar="N", help="for the search and the starting values"
    )
    export.add_argument(
        "--chains", type=int, metavar="N", help="how many starting values (default: 4)"
    )
    report = command("report", "write the report and tables of a saved fit again, without sampling")
    report.add_argument("file", metavar="FIT.nc")
    _output(report.add_argument_group("output"), report=True)
    _plan(command("plan", "lay out a trial, and say what it will be able to show"))
    command("setup", "install CmdStan and compile the common programs; no fit needs this")
    return top
