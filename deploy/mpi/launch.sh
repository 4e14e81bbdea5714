#!/bin/bash
# Rank 0 leads and the others are workers. Needs pmdask's `mpi` extra.
#   bash launch.sh RANKS run SOURCE OUT
set -eu

ranks=${1:?Give the number of ranks, and then the words of a pmdask command.}
shift
exec mpirun -n "$ranks" pmdask "$@"
