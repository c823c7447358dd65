#!/usr/bin/env bash
# A weak scaling study: time steps in proportion to 1, 2, 4, ... ranks. From the checkout:
#     sbatch [-n RANKS] jobs/weak.sbatch [--ns N --nv N --nt STEPS_PER_RANK ...]
# Records and report go to $RESULTS/weak-JOBID.
#SBATCH --job-name=mpipint-weak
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

# A contract of your own needs your own --ns and --nt.
[[ " $* " == *" --payoff"* ]] || set -- --ns 512 --nv 256 --nt 16 "$@"
study weak "$@"
