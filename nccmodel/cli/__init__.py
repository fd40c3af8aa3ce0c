"""The command line. Exit codes: 0 done, 1 no equilibrium found, 2 bad input or usage, 130 interrupted."""

from __future__ import annotations

import io
import json
import os
import sys
import warnings
from argparse import Namespace
from collections.abc import Sequence

from nccmodel.cli.arguments import build_parser
from nccmodel.errors import NccError, NoEquilibriumError, SolverError


def _run(args: Namespace) -> int:
    from nccmodel.cli import commands
    from nccmodel.cli.notices import Notices

    args.notices = Notices()
    try:
        with warnings.catch_warnings():
            warnings.showwarning = args.notices.warn
            code = getattr(commands, args.command.replace("-", "_"))(args)
        sys.stdout.flush()
        return code or 0
    finally:
        args.notices.flush()  # after an error too, which a column that was not used may explain


def main(argv: Sequence[str] | None = None) -> int:
    args = build_parser().parse_args(argv)
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    try:
        return _run(args)
    except NccError as error:
        from nccmodel.display.text import printable

        none_found = isinstance(error, NoEquilibriumError) or (
            isinstance(error, SolverError) and error.reason == "failed"
        )
        print(f"error: {printable(str(error))}", file=sys.stderr)
        if getattr(args, "json", False):
            print(json.dumps({"status": "not_equilibrium" if none_found else "invalid", "error": str(error)}))
        return 1 if none_found else 2
    except MemoryError:
        print("error: out of memory; try method newton or path_following, or a smaller case", file=sys.stderr)
        return 1
    except KeyboardInterrupt:
        print("\ninterrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:  # as when the output goes to `head`
        _drop_output()
        return 0
    except OSError as error:  # as when the output, or a solver's scratch file, goes to a full disk
        place = f": {error.filename}" if error.filename else ""
        print(f"error: {error.strerror or error}{place}", file=sys.stderr)
        try:
            sys.stdout.flush()
        except OSError:
            _drop_output()
        return 2


def _drop_output() -> None:
    """Or Python would try once more to write it, as it exits."""
    os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
