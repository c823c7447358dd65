#!/usr/bin/env bash
# A strong scaling study: one problem on 1, 2, 4, ... of the job's ranks. From the checkout:
#     sbatch [-n RANKS] jobs/strong.sbatch [--ns N --nv N --nt N ...] [the flags of a price]
# Records and report go to $RESULTS/strong-JOBID.
#SBATCH --job-name=mpipint-strong
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --time=02:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --exclusive
#SBATCH --mem=0
#SBATCH --requeue
#SBATCH --open-mode=append
source "${MPIPINT_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

# A contract of your own gets no grid unless you give one.
[[ " $* " == *" --payoff"* ]] || set -- --ns 512 --nv 256 --nt 512 "$@"
study strong "$@"
