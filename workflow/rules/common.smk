RUN_JOB = "{params.command:q} {params.study} {threads} {resources.mem_mb} > {log:q}"


def kept(job, what):
    """Results with fixed names. The earlier ones stay until the job has succeeded."""
    return [update(path) for path in jobs.results(job, what)]


def shown(job, what, caption, category):
    """Like `kept`, for results that `snakemake --report` shows."""
    about = {"caption": f"../report/{caption}.rst", "category": category}
    return [report(path, **about) for path in kept(job, what)]
