# Threads, memory and time come from the size of each job's input, and double on a retry.
executor: slurm
jobs: 100
retries: 2
local-cores: 2
latency-wait: 60
# sacct, the default, hangs without a word on clusters that keep no accounts.
slurm-status-command: squeue
slurm-init-seconds-before-status-checks: 10
