"""Snakemake in a process of its own, which loads while the study is still being planned."""

import gc
import json
import os
import socket
import subprocess
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO


class Snakemake:
    """A Snakemake that waits to be told what to run."""

    def __init__(self, process: subprocess.Popen[str], channel: socket.socket) -> None:
        self.process, self._channel = process, channel

    def run(self, arguments: Sequence[str], folder: Path, lock: BinaryIO) -> Iterator[str]:
        """Yield its output. It shares `lock`, which so stays held if only this process dies."""
        socket.send_fds(self._channel, [b" "], [lock.fileno()])
        self._channel.sendall(json.dumps([str(folder), *arguments]).encode())
        self._channel.shutdown(socket.SHUT_WR)
        yield from self.process.stdout or ()
        self.process.wait()


@contextmanager
def loading() -> Iterator[Snakemake]:
    """Start Snakemake. If it is not run within the block, it ends with it."""
    ours, theirs = socket.socketpair()
    with theirs:
        process = subprocess.Popen(
            [sys.executable, "-P", "-m", __name__, str(theirs.fileno())],
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            text=True,
            errors="replace",
            pass_fds=[theirs.fileno()],
        )
    with process, ours:
        yield Snakemake(process, ours)


def _serve(channel: socket.socket) -> None:
    # Sweeping its imports for garbage would take a third of the time of loading them.
    gc.disable()
    from snakemake.cli import main

    gc.freeze()
    gc.enable()
    if not socket.recv_fds(channel, 1, 1)[0]:
        return
    folder, *arguments = json.load(channel.makefile("rb"))
    os.chdir(folder)
    sys.argv = ["snakemake", *arguments]
    try:
        main()
    finally:
        # Its scheduler leaves timers running, for which Python would wait a second.
        for thread in threading.enumerate():
            if isinstance(thread, threading.Timer):
                thread.cancel()


if __name__ == "__main__":
    _serve(socket.socket(fileno=int(sys.argv[1])))
