"""A study as Snakemake's configuration gives it, in a form that a job can be told."""

import base64
import json
import zlib
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from lexisflow.pipeline.graph import Graph


@dataclass(frozen=True)
class Configuration:
    """All that a plan is made from.

    Reading a Snakefile must write nothing, so under Snakemake itself each job gets this on its
    command line, and plans again.
    """

    #: The study file, or else the study itself.
    file: str | None
    content: dict[str, Any]
    #: What the study's paths are relative to.
    folder: str
    overrides: list[str]
    shards: int | None

    def graph(self, results: Path) -> Graph:
        from lexisflow.pipeline.planning.plan import plan
        from lexisflow.study.variants import load_variants, parse_variants

        folder = Path(self.folder)
        if self.file:
            study, scenarios = load_variants(Path(self.file), self.overrides)
        else:
            origin = "The configuration"
            study, scenarios = parse_variants(self.content, self.overrides, origin, folder)
        return plan(study, folder, results, self.shards, scenarios)

    def packed(self) -> str:
        """As one word that no shell changes."""
        text = json.dumps(asdict(self), default=str)
        return base64.b32encode(zlib.compress(text.encode())).decode().rstrip("=")

    @classmethod
    def unpack(cls, word: str) -> "Configuration":
        return cls(**json.loads(zlib.decompress(base64.b32decode(word + "=" * (-len(word) % 8)))))
