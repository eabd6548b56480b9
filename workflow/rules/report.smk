if job := jobs.one("overview"):

    rule overview:
        """Describe the cohort: its flow, baseline, transitions and crude rates."""
        input:
            tables=jobs.reads(job, "tables"),
        output:
            flow=shown(job, "flow", "flow", "Cohort"),
            flow_diagram=shown(job, "flow_diagram", "flow", "Cohort"),
            baseline=shown(job, "baseline", "baseline", "Cohort"),
            transitions=shown(job, "transitions", "transitions", "Cohort"),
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


if job := jobs.one("report"):

    rule report:
        """Write the report, the provenance and the counts on data quality."""
        input:
            ingests=jobs.reads(job, "ingests"),
            tables=jobs.reads(job, "tables"),
            balance=jobs.reads(job, "balance"),
            analyses=jobs.reads(job, "analyses"),
            overview=jobs.reads(job, "overview"),
        output:
            page=shown(job, "page", "report", "Report"),
            word=kept(job, "word"),
            quality=shown(job, "quality", "quality", "Cohort"),
            provenance=kept(job, "provenance"),
            flow=kept(job, "flow"),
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


if job := jobs.one("finish"):

    rule finish:
        """Delete what has left the study, and fail the run if an analysis failed."""
        input:
            results=jobs.reads(job, "results"),
        output:
            lost=jobs.lost_results(),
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
