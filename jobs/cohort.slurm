#!/bin/bash
# A design for every participant of a job that has [cohort], and then the report:
#   sbatch jobs/cohort.slurm JOB DIR
# Ask for about one rank for eight participants, as in `sbatch --ntasks=256 ...` for 2,000. See docs/cluster.md.
#SBATCH --job-name=distsearch-cohort
#SBATCH --ntasks=32
#SBATCH --time=00:20:00
#SBATCH --mem-per-cpu=1G
#SBATCH --requeue
#SBATCH --open-mode=append

job=${1:?name a job file}
out=${2:?name an output folder}

# MPI_TYPE is as in q3-requeue.slurm. Those who are done when time runs out are kept, and exit code 75 asks for more.
srun --mpi="${MPI_TYPE:-pmi2}" --kill-on-bad-exit=1 distsearch run "$job" --out "$out"
code=$?

case $code in
    0) distsearch report "$out" || code=$? ;;
    75) [ "${SLURM_RESTART_COUNT:-0}" -lt 50 ] && scontrol requeue "$SLURM_JOB_ID" ;;
esac
exit "$code"
