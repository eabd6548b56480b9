# These hold person-level rows, so none is marked for Snakemake's report.
rule export:
    """Write one shard's rows of an export, with the states of all shards."""
    input:
        parts=jobs.reads("export", "parts"),
        tables=jobs.reads("export", "tables"),
    output:
        work=directory(jobs.work("export")),
    log:
        jobs.log("export"),
    benchmark:
        jobs.benchmark("export")
    wildcard_constraints:
        name=jobs.names("export"),
    localrule: all(job.resources.is_local for job in jobs.graph.of_step("export"))
    threads: jobs.resource("export", "threads")
    resources:
        mem_mb=jobs.resource("export", "memory_mb"),
        runtime=jobs.resource("export", "minutes"),
    params:
        command=jobs.command("export"),
        study=jobs.study,
    shell:
        RUN_JOB


if job := jobs.one("exports"):

    rule exports:
        """List the files of each export, once all are written."""
        input:
            shards=jobs.reads(job, "shards"),
        output:
            index=kept(job, "index"),
            work=directory(jobs.work(job)),
        log:
            jobs.log(job),
        benchmark:
            jobs.benchmark(job)
        localrule: job.resources.is_local
        threads: jobs.resource(job, "threads")
        resources:
            mem_mb=jobs.resource(job, "memory_mb"),
            runtime=jobs.resource(job, "minutes"),
        params:
            command=jobs.command(job),
            study=jobs.study,
        shell:
            RUN_JOB


for job in jobs.of_scenarios("exports"):

    rule:
        """List the files of each export of a scenario."""
        name:
            jobs.rule_name(job)
        input:
            shards=jobs.reads(job, "shards"),
        output:
            index=kept(job, "index"),
            work=directory(jobs.work(job)),
        log:
            jobs.log(job),
        benchmark:
            jobs.benchmark(job)
        localrule: job.resources.is_local
        threads: jobs.resource(job, "threads")
        resources:
            mem_mb=jobs.resource(job, "memory_mb"),
            runtime=jobs.resource(job, "minutes"),
        params:
            command=jobs.command(job),
            study=jobs.study,
        shell:
            RUN_JOB
