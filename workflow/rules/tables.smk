if job := jobs.one("tables"):

    rule tables:
        """Add the shards' parts up to tables of person-years and events."""
        input:
            design=jobs.reads(job, "design"),
            parts=jobs.reads(job, "parts"),
        output:
            csv=shown(job, "csv", "table", "Tables"),
            parquet=kept(job, "parquet"),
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


for job in jobs.of_scenarios("tables"):

    rule:
        """Add up the tables of a scenario."""
        name:
            jobs.rule_name(job)
        input:
            design=jobs.reads(job, "design"),
            parts=jobs.reads(job, "parts"),
        output:
            csv=shown(job, "csv", "table", "Scenarios"),
            parquet=kept(job, "parquet"),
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
