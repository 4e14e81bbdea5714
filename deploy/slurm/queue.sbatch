#!/bin/bash
# A small job that submits its workers as further jobs:
#   sbatch queue.sbatch run SOURCE OUT --cluster cluster.toml
#SBATCH --job-name=pmdask
#SBATCH --ntasks=1
#SBATCH --mem=4G
#SBATCH --time=12:00:00
#SBATCH --requeue

# With exec, the SIGTERM at the wall time reaches pmdask, which cancels its workers.
exec pmdask "$@"
