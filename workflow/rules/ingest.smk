rule ingest:
    """Convert a group of files and select their rows, or join sources, into shards by person."""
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
    """As ingest, for files too small to be worth a place in a cluster's queue."""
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


rule select_again:
    """Select the rows of converted files again, for code lists or filters that have changed."""
    input:
        converted=jobs.reads("select_again", "converted"),
    output:
        work=directory(jobs.work("select_again")),
    log:
        jobs.log("select_again"),
    benchmark:
        jobs.benchmark("select_again")
    wildcard_constraints:
        name=jobs.names("select_again", is_local=False),
    threads: jobs.resource("select_again", "threads")
    resources:
        mem_mb=jobs.resource("select_again", "memory_mb"),
        runtime=jobs.resource("select_again", "minutes"),
    params:
        command=jobs.command("select_again"),
        study=jobs.study,
    shell:
        RUN_JOB


rule select_again_small:
    """As select_again, for files too small to be worth a place in a cluster's queue."""
    input:
        converted=jobs.reads("select_again", "converted"),
    output:
        work=directory(jobs.work("select_again")),
    log:
        jobs.log("select_again"),
    benchmark:
        jobs.benchmark("select_again")
    wildcard_constraints:
        name=jobs.names("select_again", is_local=True),
    localrule: True
    threads: jobs.resource("select_again", "threads")
    resources:
        mem_mb=jobs.resource("select_again", "memory_mb"),
        runtime=jobs.resource("select_again", "minutes"),
    params:
        command=jobs.command("select_again"),
        study=jobs.study,
    shell:
        RUN_JOB
