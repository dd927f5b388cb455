"""The most that a file may hold."""

from sagm.runtime.errors import InputError

MAX_BYTES = 200_000_000  # Of text, or of a workbook once unpacked.
MAX_PLOTS = 1_000_000
MAX_TRAITS = 30  # Of a fit.
MAX_LEVELS = 1000  # Of varieties, or of any other random effect.
MAX_TREATMENTS = 100  # Levels of one treatment, or combinations of several.


def check_bytes(name: str, size: int) -> None:
    if size > MAX_BYTES:
        raise InputError(
            f"{name} holds more than {MAX_BYTES // 10**6} MB, which is the limit. Remove the "
            "columns that the fit does not use, or pass a DataFrame.",
            place=name,
        )


def check_rows(name: str, count: int) -> None:
    if count > MAX_PLOTS:
        raise InputError(
            f"{name} has more than {MAX_PLOTS:,} rows of plots, which is the limit. Fit parts of "
            "the field.",
            place=name,
        )


def check_trait_count(count: int) -> None:
    if count > MAX_TRAITS:
        raise InputError(
            f"There are {count} traits, and the limit is {MAX_TRAITS}. Choose fewer, and check "
            "that plots are rows and traits are columns.",
            option="traits",
        )
