"""The `sagm` command."""

import io
import os
import sys
import warnings
from collections.abc import Sequence

from sagm.cli.arguments import parser
from sagm.errors import InputError, SagmWarning, SetupError
from sagm.stopping import terminable


def main(argv: Sequence[str] | None = None) -> int:
    """0 done, 1 Stan could not be set up, 2 bad input, 3 written but not trustworthy."""
    options = vars(parser().parse_args(argv))
    from sagm.cli import commands

    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        with terminable(), warnings.catch_warnings():
            warnings.simplefilter("ignore", SagmWarning)  # Each command prints the messages.
            return int(getattr(commands, options.pop("command"))(**options))
    except (InputError, SetupError) as error:
        print(f"sagm: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # As in `sagm fit ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("sagm: interrupted.", file=sys.stderr)
        return 130
