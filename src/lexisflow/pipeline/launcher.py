"""Snakemake's own command, less two seconds of sweeping for garbage and of waiting at its end."""

import gc
import threading

if __name__ == "__main__":
    gc.disable()
    from snakemake.cli import main

    gc.freeze()
    gc.enable()
    try:
        main()
    finally:
        # Its scheduler leaves timers running, for which Python would wait.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()
