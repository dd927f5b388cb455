"""The `sagm` command."""

import atexit
import gc
import io
import os
import sys
from collections.abc import Sequence

from sagm.options.parser import parse
from sagm.runtime.errors import InputError, SetupError
from sagm.runtime.stopping import terminable
from sagm.runtime.warning import silent


def main(argv: Sequence[str] | None = None) -> int:
    """0 done, 1 Stan could not be set up, 2 bad input, 3 written but not trustworthy."""
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        options = parse(argv)
        command = options.pop("command")
        # Each command prints the messages, so they are not given as warnings too.
        with terminable(), silent():
            if argv is None:  # The process is ours, and is mostly imports, which leave no garbage.
                gc.set_threshold(200_000, 20, 100)
                atexit.register(gc.freeze)
            if command == "app":
                from sagm.app.server import serve

                return serve(**options)
            from sagm.cli import commands

            return int(getattr(commands, command)(**options))
    except (InputError, SetupError) as error:
        print(f"sagm: {error}", file=sys.stderr)
        return 2 if isinstance(error, InputError) else 1
    except BrokenPipeError:  # As in `sagm fit ... | head`.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except KeyboardInterrupt:
        print("sagm: interrupted.", file=sys.stderr)
        return 130
