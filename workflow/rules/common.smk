# Polars, DuckDB, numba and BLAS all keep to the job's threads.
RUN_JOB = (
    "POLARS_MAX_THREADS={threads} NUMBA_NUM_THREADS={threads} "
    "{params.command} {params.key} > {log:q}"
)


def folder(key):
    return str(plan.layout.folder(key))


def log_of(name):
    return str(plan.layout.logs / f"{name}.log")


def keys_of(step):
    return "|".join(job.key for job in plan.of_step(step)) or "none"
