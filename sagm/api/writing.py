"""A fit's results as files: the whole folder, or one picture at a time."""

from pathlib import Path
from typing import NamedTuple

from sagm.report import folder
from sagm.report.catalogue import PICTURES, picture_kinds
from sagm.report.pictures import as_pdf, as_svg
from sagm.results.fit import Fit
from sagm.results.pairs import PairFits, members
from sagm.runtime.errors import check_choice
from sagm.runtime.files import PathLike


def write_results(
    fit: Fit | PairFits, out: PathLike, level: float = 0.5, *, overwrite: bool = False
) -> None:
    """Write the folder that `sagm fit` writes: the saved fit, the report and the tables.

    Args:
        fit: A `Fit` or `PairFits`.
        out: The folder to write to.
        level: The interval that selects an effect.
        overwrite: Replace earlier results. No other file is ever replaced.

    Example:
        >>> sagm.write_results(fit, "results")
    """
    with folder.results_folder(Path(out).expanduser(), overwrite).writing() as partial:
        fit.save(partial / "fit.nc")
        folder.write_results(fit, partial, level)


class Picture(NamedTuple):
    """What `plot(fit, kind)` draws. In a `PairFits`, `crops` names those of this `fit`."""

    fit: Fit
    kind: str
    title: str
    crops: str

    def image(self, form: str = "svg", level: float = 0.5) -> bytes:
        """As "svg" or "pdf", in the report's style."""
        check_choice("form", form, ("svg", "pdf"))
        return (as_svg if form == "svg" else as_pdf)(self.fit, self.kind, level)


def pictures(fit: Fit | PairFits) -> list[Picture]:
    """The pictures that have something to show. None is drawn until its `image` is asked for.

    Args:
        fit: A `Fit` or `PairFits`.

    Example:
        >>> Path("first.pdf").write_bytes(sagm.pictures(fit)[0].image("pdf"))
    """
    parts = members(fit)
    return [
        Picture(one, kind, PICTURES[kind][0], " and ".join(one.categories) * (len(parts) > 1))
        for one in parts
        for kind in picture_kinds(one)
    ]
