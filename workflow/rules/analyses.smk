for job in jobs.graph.of_step("analysis"):

    rule:
        """Reduce a table, sources or the shards' parts to one analysis's estimates."""
        name:
            jobs.rule_name(job)
        input:
            tables=jobs.reads(job, "tables"),
            balance=jobs.reads(job, "balance"),
            sources=jobs.reads(job, "sources"),
            parts=jobs.reads(job, "parts"),
        output:
            summary=shown(job, "summary", "analysis", "Analyses"),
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
