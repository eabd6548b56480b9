# From `tables` on, each job has a rule of its own because its
# results have fixed names, and `update` keeps the earlier ones until it succeeds.
for slot in schedule.of_steps(
    "tables", "analysis", "overview", "overlay", "release", "report", "finish"
):

    rule:
        name:
            rule_name(slot)
        input:
            schedule.inputs(slot.key),
        output:
            directory(folder(slot.key)),
            [update(path) for path in schedule.published(slot)],
        log:
            log_of(rule_name(slot)),
        localrule: slot.resources.is_local
        threads: slot.resources.threads
        resources:
            mem_mb=asked("memory_mb", slot.key, doubling=True),
            runtime=asked("minutes", slot.key, doubling=True),
        params:
            command=schedule.command,
            key=slot.key,
        shell:
            RUN_JOB
