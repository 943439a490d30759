"""What a command says on standard error."""

import contextlib
import logging
import sys
from collections.abc import Iterator


class OnceFilter(logging.Filter):
    """Lets each message through the first time only."""

    def __init__(self) -> None:
        super().__init__()
        self.said: set[str] = set()

    def filter(self, record: logging.LogRecord) -> bool:
        message = record.getMessage()
        is_new = message not in self.said
        self.said.add(message)
        return is_new


@contextlib.contextmanager
def logging_to_stderr() -> Iterator[None]:
    handler = logging.StreamHandler()
    handler.addFilter(OnceFilter())
    log = logging.getLogger("gpusim")
    log.addHandler(handler)
    log.setLevel(logging.INFO)
    try:
        yield
    finally:
        log.removeHandler(handler)


def print_error(problem: object) -> None:
    with contextlib.suppress(OSError):  # standard error may be on the full disk too
        print(f"gpusim: error: {problem}", file=sys.stderr)
