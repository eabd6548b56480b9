rule ingest:
    """Parse one file into Parquet shards by person."""
    input:
        lambda wildcards: plan.inputs(wildcards.key),
    output:
        directory(folder("{key}")),
    log:
        log_of("ingest/{key}"),
    wildcard_constraints:
        key=keys_of("ingest"),
    threads: 2
    params:
        command=plan.command,
        key="{key}",
    shell:
        RUN_JOB


rule follow_up:
    """Follow one shard's persons into partial tables."""
    input:
        lambda wildcards: plan.inputs(wildcards.key),
    output:
        directory(folder("{key}")),
    log:
        log_of("follow_up/{key}"),
    wildcard_constraints:
        key=keys_of("follow_up"),
    threads: 2
    params:
        command=plan.command,
        key="{key}",
    shell:
        RUN_JOB
