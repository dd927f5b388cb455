"""Matplotlib's settings for our pictures, and fonts for the names in them."""

import contextlib
import functools
import io
import re
from collections.abc import Iterable, Iterator
from typing import Any

import matplotlib as mpl
from matplotlib import font_manager
from matplotlib.figure import Figure
from matplotlib.text import Text

from sagm.runtime.warning import ignoring

# Names are text, never TeX, so the ticks must not be written as TeX either.
_PLAIN_TEXT: dict[Any, Any] = {
    "text.parse_math": False,
    "text.usetex": False,
    "axes.formatter.use_mathtext": False,
    "axes.formatter.use_locale": False,
}
_SVG: dict[Any, Any] = {"svg.fonttype": "none", "svg.hashsalt": "sagm"}
_PDF: dict[Any, Any] = {"pdf.fonttype": 42}  # TrueType, as journals ask.


@contextlib.contextmanager
def drawing(names: Iterable[str]) -> Iterator[None]:
    """The user's settings, with installed fonts added for any letters that theirs lacks."""
    families = [*mpl.rcParams["font.family"]]
    usual = font_manager.findfont(font_manager.FontProperties())
    missing = set(map(ord, "".join(names))) - _letters(usual)
    for font in font_manager.fontManager.ttflist if missing else ():
        if "Last Resort" not in font.name and (found := missing & _letters(font.fname)):
            families.append(font.name)
            if not (missing := missing - found):
                break
    with mpl.rc_context(_PLAIN_TEXT | {"font.family": families}):
        yield


@functools.cache
def _letters(path: str) -> frozenset[int]:
    try:
        return frozenset(font_manager.get_font(path).get_charmap())
    except (OSError, RuntimeError):  # The font was removed, or is damaged.
        return frozenset()


def as_plain_text(figure: Figure) -> Figure:
    """Tick labels are made when the figure is saved, which may be outside `drawing`."""
    for text in figure.findobj(Text):
        text.set_parse_math(False)
    return figure


@contextlib.contextmanager
def for_a_page() -> Iterator[None]:
    """Matplotlib's own defaults, so that a report is the same for everybody."""
    # In SVG the names stay text, and the browser finds a font for them.
    no_glyph = "Glyph .* missing|Matplotlib currently does not support"
    with mpl.rc_context(), ignoring(message=no_glyph):
        mpl.rcdefaults()
        mpl.rcParams.update(_PLAIN_TEXT | _SVG | _PDF)
        yield


def svg(figure: Figure) -> bytes:
    image = io.BytesIO()
    if layout := figure.get_layout_engine():  # Saving would draw it all once more to lay it out.
        layout.execute(figure)
        figure.set_layout_engine(None)
    figure.savefig(image, format="svg", dpi=90, metadata={"Creator": None, "Date": None})
    return re.sub(rb"<!DOCTYPE[^>]*>", b"", image.getvalue(), count=1)
