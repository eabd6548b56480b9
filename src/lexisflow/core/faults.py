"""Plain words for errors that are no fault of the study."""

import errno
import os
import sys
import traceback

from lexisflow.core.storage.files import FULL_DISK

_NO_ROOM = [code for code, name in errno.errorcode.items() if name in ("ENOSPC", "EDQUOT", "EFBIG")]


def is_full_disk(error: Exception) -> bool:
    """Polars and DuckDB pass the system's words on in errors of their own."""
    causes = f"{error} {error.__context__}"
    return any(os.strerror(number) in causes for number in _NO_ROOM)


def explain(error: Exception) -> str:
    """A message for an error that is no LexisflowError."""
    if is_full_disk(error):
        return FULL_DISK
    if isinstance(error, MemoryError):
        return "A job ran out of memory. Give it more, or use more shards."
    if isinstance(error, OSError) and error.errno:
        return f"{error.filename or 'A file'}: {os.strerror(error.errno)}. Mend that and run again."
    # A library's message may quote a person's data, so the log gets only where it arose.
    traceback.print_tb(error.__traceback__, file=sys.stdout)
    if os.environ.get("LEXISFLOW_DEBUG"):
        print(error)
    return (
        f"lexisflow met an unexpected {type(error).__name__}. The job's log in logs/ shows where; "
        "LEXISFLOW_DEBUG=1 adds the error's text, which may hold personal data."
    )
