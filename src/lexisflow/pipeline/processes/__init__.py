"""The processes of `lexisflow run`: Snakemake, and the workers that run its local jobs."""
