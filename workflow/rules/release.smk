if job := jobs.one("overlay"):

    rule overlay:
        """Reduce the shards' parts to how the tables overlap, for disclosure control."""
        input:
            tables=jobs.reads(job, "tables"),
            parts=jobs.reads(job, "parts"),
        output:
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


if job := jobs.one("release"):

    rule release:
        """Write release/, with small counts and all that gives them away hidden."""
        input:
            ingests=jobs.reads(job, "ingests"),
            tables=jobs.reads(job, "tables"),
            balance=jobs.reads(job, "balance"),
            analyses=jobs.reads(job, "analyses"),
            overlay=jobs.reads(job, "overlay"),
        output:
            page=shown(job, "page", "release", "Report"),
            word=kept(job, "word"),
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
