"""The `rigorqmu` command: a thin shell over the Python functions of the same names."""

from __future__ import annotations

import io
import json
import os
import re
import sys
from collections.abc import Sequence
from contextlib import ExitStack
from typing import Any

import rigorqmu
from rigorqmu.cli.arguments import build_parser
from rigorqmu.errors import ModelError

_NEGATIVE = re.compile(r"-\.?\d")


def main(arguments: Sequence[str] | None = None) -> int:
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")
    words = sys.argv[1:] if arguments is None else arguments
    # argparse would take -1e-3 for a flag, but not with a space before it.
    options = vars(build_parser().parse_args([" " + w if _NEGATIVE.match(w) else w for w in words]))
    try:
        return _run(options.pop("command"), options)
    except ModelError as error:
        print(f"rigorqmu: {error}", file=sys.stderr)
        return 2
    except MemoryError:
        print("rigorqmu: out of memory; ask for a larger --rtol or a smaller grid", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("rigorqmu: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141


def _run(command: str, options: dict[str, Any]) -> int:
    if command in ("init", "compile"):
        from rigorqmu.cli.chores import compile_kernels, init

        print(init(options["path"]) if command == "init" else compile_kernels())
        return 0
    wants_json = options.pop("json", False)
    if "cuts" in options:
        options["cuts"] = dict(options["cuts"])
    with ExitStack() as stack:
        if address := options.pop("scheduler", None):
            from rigorqmu.cli.cluster import cluster

            options["executor"], threads = stack.enter_context(cluster(address))
            options.setdefault("jobs", 2 * threads)
        if command != "verify" and sys.stderr.isatty():
            from rigorqmu.cli.progress import progress_line

            options["progress"] = stack.enter_context(progress_line())
        result = getattr(rigorqmu, command)(**options)
    print(json.dumps(result.to_dict(), indent=2, allow_nan=False) if wants_json else result)
    sys.stdout.flush()
    return int(result._exit_status())
