"""The Stan program of a model: its terms' files in stan/terms, put together block by block.

Three rules for those files:

- Pass a function only variables. stanli works out an expression anew wherever the function uses it.
- Size an output by a variable, and not by an expression, or stanli may be unable to write it.
- Add Jacobians in the model block. stanli lacks `jacobian +=`, and Stan 2.40 refuses `_lp`
  functions in the transformed parameters.
"""

import functools
import re
from pathlib import Path

_BLOCKS = (
    "data",
    "transformed data",
    "parameters",
    "transformed parameters",
    "model",
    "generated quantities",
)
_LIBRARIES = ("sagm_functions.stan", "sagm_soil.stan")
# A function with its comment. One of a term is indented by two spaces, and one of a library is not.
_FUNCTION = r"^(?:{0}/\*\*(?:(?!\*/).)*\*/\n)?{0}\w[\w\[\], ]* (\w+)\([^{{]*\{{\n.*?^{0}\}}\n"
_HEADING = """\
// The spatial autoregressive graphical model (arXiv 2308.04325), with these terms:
// {names}.
// The model starts at the data block. The functions before it are its numerical details.
// Weight each draw by exp(log_weight), where that is not 0.
"""


def stan_include_path() -> Path:
    """The folder of the Stan files, for `--include-paths` in any Stan interface.

    Returns:
        The folder that holds sagm_functions.stan.

    Example:
        >>> options = {"include-paths": [str(sagm.stan_include_path())]}
        >>> cmdstanpy.CmdStanModel(stan_file="mine.stan", stanc_options=options)
    """
    package = Path(__file__).resolve().parents[2]
    return package / "stan" if (package / "stan").is_dir() else package.parent / "stan"


def stan_file(name: str) -> str:
    return (stan_include_path() / name).read_text(encoding="utf-8")


def with_includes(name: str) -> str:
    return re.sub(r"#include (\S+)", lambda found: stan_file(found[1]), stan_file(name))


@functools.cache
def assembled(names: tuple[str, ...]) -> str:
    """The program of these terms. It needs no other file.

    The terms come in the order in which the paper states the model, from the data down to the
    priors. Parameters are built the other way, so the transformed ones are in reverse.
    """
    files = [stan_file(f"terms/{name}.stan") for name in names]
    body = ""
    for block in _BLOCKS:
        parts = [_block(text, block) for text in files]
        if text := "".join(parts[::-1] if block == "transformed parameters" else parts):
            body += f"{block} {{\n{text}}}\n"
    known: dict[str, str] = {}
    for library in _LIBRARIES:
        found = _functions(stan_file(library), "")
        known |= {name: re.sub(r"(?m)^(?=.)", "  ", text) for name, text in found.items()}
    for text in files:
        known |= _functions(_block(text, "functions"), "  ")
    used = _called(body, known)
    functions = "\n".join(text for name, text in known.items() if name in used)
    heading = _HEADING.format(names=", ".join(name.replace("_", " ") for name in names))
    return f"{heading}functions {{\n{functions}}}\n{body}"


def _block(text: str, name: str) -> str:
    found = re.search(rf"^{name} \{{\n(.*?)^\}}", text, re.MULTILINE | re.DOTALL)
    return found[1] if found else ""


def _functions(text: str, indent: str) -> dict[str, str]:
    found = re.finditer(_FUNCTION.format(indent), text, re.MULTILINE | re.DOTALL)
    return {function[1]: function[0] for function in found}


def _called(code: str, known: dict[str, str]) -> set[str]:
    """The functions that `code` calls, and those that they call."""
    names = set(re.findall(r"(\w+)\(", code))
    names = (names | {f"{name}_lpdf" for name in names}) & set(known)
    rest = {name: text for name, text in known.items() if name not in names}
    return names.union(*(_called(known[name], rest) for name in names))
