# `ingest` parses a file into Parquet shards by person, and `ingest_small` does so without
# queueing on a cluster. `follow_up` turns one shard's persons into partial tables.
for name, step, is_local in (
    ("ingest", "ingest", False),
    ("ingest_small", "ingest", True),
    ("follow_up", "follow_up", False),
):
    keys = [slot.key for slot in schedule.of_steps(step) if slot.resources.is_local == is_local]

    rule:
        name:
            name
        input:
            lambda wildcards: schedule.inputs(wildcards.key),
        output:
            directory(folder("{key}")),
        log:
            log_of(step + "/{key}"),
        wildcard_constraints:
            key="|".join(keys) or "none",
        localrule: is_local
        threads: asked("threads")
        resources:
            mem_mb=asked("memory_mb", doubling=True),
            runtime=asked("minutes", doubling=True),
        params:
            command=schedule.command,
            key="{key}",
        shell:
            RUN_JOB
