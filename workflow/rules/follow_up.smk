rule follow_up:
    """Follow one shard's persons: their part of each table, analysis and export."""
    input:
        shards=jobs.reads("follow_up", "shards"),
        design=jobs.reads("follow_up", "design"),
    output:
        work=directory(jobs.work("follow_up")),
    log:
        jobs.log("follow_up"),
    benchmark:
        jobs.benchmark("follow_up")
    wildcard_constraints:
        name=jobs.names("follow_up"),
    threads: jobs.resource("follow_up", "threads")
    resources:
        mem_mb=jobs.resource("follow_up", "memory_mb"),
        runtime=jobs.resource("follow_up", "minutes"),
    params:
        command=jobs.command("follow_up"),
        study=jobs.study,
    shell:
        RUN_JOB


rule follow_again:
    """Follow one shard's persons for an analysis or export that is new or changed."""
    input:
        shards=jobs.reads("part", "shards"),
        design=jobs.reads("part", "design"),
    output:
        work=directory(jobs.work("part")),
    log:
        jobs.log("part"),
    benchmark:
        jobs.benchmark("part")
    wildcard_constraints:
        name=jobs.names("part"),
    threads: jobs.resource("part", "threads")
    resources:
        mem_mb=jobs.resource("part", "memory_mb"),
        runtime=jobs.resource("part", "minutes"),
    params:
        command=jobs.command("part"),
        study=jobs.study,
    shell:
        RUN_JOB
