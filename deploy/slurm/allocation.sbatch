#!/bin/bash
# One allocation, in which task 0 leads and the others are workers:
#   sbatch allocation.sbatch run SOURCE OUT
# Submit it from a folder that every node can write to: the tasks pass their TLS keys there.
#SBATCH --job-name=pmdask
#SBATCH --ntasks=32
#SBATCH --mem-per-cpu=2G
#SBATCH --time=02:00:00
#SBATCH --requeue

# The job carries on without a worker that dies.
exec srun --kill-on-bad-exit=0 --wait=0 pmdask "$@"
