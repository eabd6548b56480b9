rule baseline:
    """Find the arms of one shard's persons, and their values at entry."""
    input:
        shards=jobs.reads("baseline", "shards"),
    output:
        work=directory(jobs.work("baseline")),
    log:
        jobs.log("baseline"),
    benchmark:
        jobs.benchmark("baseline")
    wildcard_constraints:
        name=jobs.names("baseline"),
    threads: jobs.resource("baseline", "threads")
    resources:
        mem_mb=jobs.resource("baseline", "memory_mb"),
        runtime=jobs.resource("baseline", "minutes"),
    params:
        command=jobs.command("baseline"),
        study=jobs.study,
    shell:
        RUN_JOB


rule design:
    """Fit the propensity scores, and give everyone a weight or a matched set."""
    input:
        baselines=jobs.reads("design", "baselines"),
    output:
        work=directory(jobs.work("design")),
    log:
        jobs.log("design"),
    benchmark:
        jobs.benchmark("design")
    wildcard_constraints:
        name=jobs.names("design"),
    threads: jobs.resource("design", "threads")
    resources:
        mem_mb=jobs.resource("design", "memory_mb"),
        runtime=jobs.resource("design", "minutes"),
    params:
        command=jobs.command("design"),
        study=jobs.study,
    shell:
        RUN_JOB


if job := jobs.one("balance"):

    rule balance:
        """Show how alike the arms are: Table 1, the scores' overlap and the weights."""
        input:
            design=jobs.reads(job, "design"),
            parts=jobs.reads(job, "parts"),
        output:
            sheets=shown(job, "sheets", "design", "Design"),
            figures=shown(job, "figures", "design", "Design"),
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


for job in jobs.of_scenarios("balance"):

    rule:
        """Show how alike the arms of a scenario are."""
        name:
            jobs.rule_name(job)
        input:
            design=jobs.reads(job, "design"),
            parts=jobs.reads(job, "parts"),
        output:
            sheets=shown(job, "sheets", "design", "Scenarios"),
            figures=shown(job, "figures", "design", "Scenarios"),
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
