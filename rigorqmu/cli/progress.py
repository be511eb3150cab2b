"""A progress line for long runs on a terminal."""

from __future__ import annotations

import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

_QUIET_SECONDS = 1.5


@contextmanager
def progress_line() -> Iterator[Callable[[str], None]]:
    start = time.monotonic()
    status: Any = None

    def show(line: str) -> None:
        nonlocal status
        if (seconds := time.monotonic() - start) > _QUIET_SECONDS:
            from rich.console import Console
            from rich.text import Text

            text = Text(f"{seconds:.0f} s: {line} (Ctrl-C stops and keeps the bounds)")
            status = status or stack.enter_context(Console(stderr=True).status(text))
            status.update(text)

    with ExitStack() as stack:
        yield show
