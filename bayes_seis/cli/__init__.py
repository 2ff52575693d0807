"""The command line. Each command imports what it needs, so that `--help` answers at once."""

import atexit
import gc
import os
import signal
import sys
import threading
from contextlib import suppress

from bayes_seis.core.errors import InputError
from bayes_seis.core.files import is_disk_full

FAILED, BAD_INPUT, NOT_CONVERGED, INTERRUPTED = 1, 2, 3, 130
_QUIET_SECONDS = 0.8
_OBJECTS_BETWEEN_COLLECTIONS = 50_000


def main() -> None:
    """Run a command, and turn what users can mend into one message and an exit status."""
    _announce_if_slow()
    _collect_seldom()
    from bayes_seis.cli.commands import app

    signal.signal(signal.SIGTERM, signal.default_int_handler)  # as a batch system stops a job
    try:
        app(prog_name="bayes-seis")
    except Exception as error:
        if not is_disk_full(error):
            raise
        # Standard output may be what is full, and Python would try it again on leaving.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        sys.exit(explain_failure(error))


def _announce_if_slow() -> None:
    """Loading the libraries takes seconds, in which a log would show nothing."""
    command = next(iter(sys.argv[1:]), "-")
    if not command.startswith("-") and "--help" not in sys.argv:
        timer = threading.Timer(_QUIET_SECONDS, print, [f"Starting {command}..."], {"file": sys.stderr, "flush": True})
        timer.daemon = True
        timer.start()
        atexit.register(timer.cancel)


def _collect_seldom() -> None:
    """Python would search the libraries' objects for garbage many times while they load, and again on leaving."""
    gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS)
    atexit.register(gc.freeze)


def explain_failure(error: BaseException) -> int:
    """Say what went wrong, and return the exit status."""
    if isinstance(error, KeyboardInterrupt):
        message, status = "Interrupted.", INTERRUPTED
    elif is_disk_full(error):  # before bad input: a reader that cannot write a scratch file blames the data
        message, status = "Error: The disk is full. Free some space, here and in the temporary folder.", FAILED
    elif isinstance(error, InputError):
        message, status = f"Error: {error}", BAD_INPUT
    else:
        message, status = f"Error: {error}", FAILED
    with suppress(OSError):  # a log on the full disk
        print(message, *getattr(error, "__notes__", ()), sep="\n", file=sys.stderr)
    return status
