import re

# Snakemake itself holds BLAS to the job's threads. The MALLOC settings let glibc reuse freed
# arrays instead of asking the system again, which saves a tenth of the time of following persons.
RUN_JOB = (
    "MALLOC_MMAP_THRESHOLD_=33554432 MALLOC_TRIM_THRESHOLD_=268435456 "
    "POLARS_MAX_THREADS={threads} NUMBA_NUM_THREADS={threads} "
    "LEXISFLOW_MEMORY_MB={resources.mem_mb} {params.command} {params.key} > {log:q}"
)


def folder(key):
    return str(schedule.layout.folder(key))


def log_of(name):
    return str(schedule.layout.logs / f"{name}.log")


def rule_name(slot):
    """A job's name as an identifier, with its key added where that might equal another's."""
    name = re.sub(r"\W", "_", slot.name)
    return name if name == slot.name else f"{name}_{slot.key[:6]}"


def asked(resource, key=None, doubling=False):
    """A job's resource. A retry doubles memory and time, since it most often follows their lack."""

    def amount(wildcards, attempt):
        first = getattr(schedule.slots[key or wildcards.key].resources, resource)
        return first * 2 ** (attempt - 1) if doubling else first

    return amount
