rule ingest:
    """Parse one file, or join sources, into Parquet shards by person."""
    input:
        joined=jobs.reads("ingest", "joined"),
    output:
        work=directory(jobs.work("ingest")),
    log:
        jobs.log("ingest"),
    benchmark:
        jobs.benchmark("ingest")
    wildcard_constraints:
        name=jobs.names("ingest", is_local=False),
    threads: jobs.resource("ingest", "threads")
    resources:
        mem_mb=jobs.resource("ingest", "memory_mb"),
        runtime=jobs.resource("ingest", "minutes"),
    params:
        command=jobs.command("ingest"),
        study=jobs.study,
    shell:
        RUN_JOB


rule ingest_small:
    """As ingest, for a file too small to be worth a place in a cluster's queue."""
    input:
        joined=jobs.reads("ingest", "joined"),
    output:
        work=directory(jobs.work("ingest")),
    log:
        jobs.log("ingest"),
    benchmark:
        jobs.benchmark("ingest")
    wildcard_constraints:
        name=jobs.names("ingest", is_local=True),
    localrule: True
    threads: jobs.resource("ingest", "threads")
    resources:
        mem_mb=jobs.resource("ingest", "memory_mb"),
        runtime=jobs.resource("ingest", "minutes"),
    params:
        command=jobs.command("ingest"),
        study=jobs.study,
    shell:
        RUN_JOB
