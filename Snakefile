# The workflow in a checkout. Without a study it runs the demo, on a simulated register.
from pathlib import Path

# No `configfile:` here: its keys would be merged into the user's study.
if not config.keys() - {"results", "shards", "set"}:
    config["study"] = str(Path(workflow.current_basedir, "config", "config.yaml"))
    demo = Path(workflow.current_basedir, "data", "demo")
    if not (demo / "purchases.csv").exists():
        from lexisflow.simulate import write_register

        write_register(demo, persons=50_000, seed=1)


include: "workflow/Snakefile"


# An included file's default target does not carry over.
rule study:
    default_target: True
    input:
        rules.all.input,
