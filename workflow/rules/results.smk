# The rules `tables`, `analysis_<name>`, `report` and `confirm`. Each has a rule of its own because
# its results have fixed names, and `update` keeps the earlier ones until a job succeeds.
for job in filter(None, [plan.tables, *plan.analyses.values(), plan.report, plan.confirm]):

    rule:
        name:
            job.name
        input:
            plan.inputs(job.key),
        output:
            directory(folder(job.key)),
            [update(path) for path in plan.published(job)],
        log:
            log_of(job.name),
        threads: 1
        params:
            command=plan.command,
            key=job.key,
        shell:
            RUN_JOB
