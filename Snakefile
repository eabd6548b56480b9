# The workflow in a checkout. Without a study it runs the demo, on a simulated register.
import sys
from pathlib import Path

checkout = Path(workflow.current_basedir)
demo = checkout / "data" / "demo"
# No `configfile:` here: its keys would be merged into the user's study.
is_demo = not config.keys() - {"results", "shards", "set"}
if is_demo:
    config["study"] = str(checkout / "config" / "config.yaml")

if not is_demo or (demo / "purchases.csv").exists():

    include: "workflow/Snakefile"

    # An included file's default target does not carry over.
    rule study:
        """The whole study."""
        default_target: True
        input:
            rules.all.input,

else:
    lexisflow = [sys.executable, "-m", "lexisflow.cli"]
    overrides = config.get("set", [])
    options = [
        f"--set={item}" for item in ([overrides] if isinstance(overrides, str) else overrides)
    ]
    options += [f"--{key}={config[key]}" for key in ("results", "shards") if key in config]

    rule simulate:
        """Write the demo's synthetic register."""
        output:
            purchases=demo / "purchases.csv",
        shell:
            "{lexisflow:q} simulate {demo:q} --persons 50000 --seed 1"

    rule study:
        """Run the demo. Its jobs can be planned only once its files are there."""
        default_target: True
        input:
            purchases=demo / "purchases.csv",
        threads: workflow.cores or 1
        shell:
            "{lexisflow:q} run {config[study]:q} --cores {threads} {options:q}"
