"""What a program can rely on, read off the package as plain JSON values."""

import argparse
import inspect
import json
import re
from pathlib import Path

import numpy as np

import sagm
from sagm.options.parser import parser
from tests.helpers import COLUMNS, field, one_way

TINY = {"seed": 1, "chains": 1, "warmup": 100, "draws": 100, "retries": 0}
TABLES = (
    "effects",
    "summary",
    "asymmetry",
    "impacts",
    "moran",
    "predictive_checks",
    "missing_values",
)


def public(thing):
    return [name for name in dir(thing) if not name.startswith("_")]


def arguments(function):
    return {
        name: {"kind": p.kind.name, "default": None if p.default is p.empty else repr(p.default)}
        for name, p in inspect.signature(function).parameters.items()
        if p.kind is not p.VAR_KEYWORD
    }


def signatures():
    found = {name: getattr(sagm, name) for name in sagm.__all__}
    for owner in (sagm.Fit, sagm.PairFits, sagm.Trial):
        found |= {f"{owner.__name__}.{name}": getattr(owner, name) for name in public(owner)}
    return {name: arguments(f) if inspect.isfunction(f) else {} for name, f in found.items()}


def flags():
    (commands,) = (a for a in parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        name: {flag: list(a.choices or ()) for a in command._actions for flag in a.option_strings}
        for name, command in commands.choices.items()
    }


def stan_text(name):
    text = (sagm.stan_include_path() / name).read_text(encoding="utf-8")
    return re.sub(r"/\*.*?\*/|//[^\n]*", "", text, flags=re.DOTALL)


def stan_signatures():
    found = re.findall(r"^(\w+ sagm_\w+\(.*?\)) \{", stan_text("sagm_functions.stan"), re.M | re.S)
    return [" ".join(signature.split()) for signature in found]


def stan_data_names(program):
    block = re.search(r"^data \{(.*?)^\}", stan_text(program), re.M | re.S)[1]
    return re.findall(r"(\w+);", block)


def results(folder: Path):
    plots = field(one_way(), rows=4, cols=6)
    plots.loc[3, "height"] = np.nan
    options = COLUMNS | TINY | {"missing": "model", "prior": "ng"}
    fit = sagm.fit(plots, **options)
    separate = sagm.fit(plots, **options, theta="separate")
    sagm.export(plots, folder, **COLUMNS, missing="model", seed=1)
    tables = {name: getattr(fit, name)() for name in TABLES}
    tables |= {"predict": fit.predict(2), "compare": sagm.compare({"a": fit, "b": separate})}
    return {
        "columns": {name: list(table.columns) for name, table in tables.items()},
        "dimensions": {
            theta: {name: list(value.dims) for name, value in one.draws.items()}
            for theta, one in (("shared", fit), ("separate", separate))
        },
        "names": {
            "diagnostics": public(fit.diagnostics),
            "diagnostics.json": list(fit.diagnostics.to_dict()),
            "settings": list(fit.settings),
            "settings.data": list(fit.settings["data"]),
            "trial": public(sagm.read_trial(plots, **COLUMNS)),
            "exported files": sorted(path.name for path in folder.iterdir()),
            **{
                name: list(json.loads((folder / name).read_text()))
                for name in ("data.json", "labels.json", "init_1.json")
            },
        },
    }
