#!/usr/bin/env bash
# A strong scaling study of a put on three assets. Its run on one rank needs 22 GiB on one node,
# and that on 64 ranks about 43 GiB in all. From the checkout:
#     sbatch [-n RANKS] jobs/basket.sbatch [--ns N --nv N --nt N ...]
# Records and report go to $RESULTS/strong-JOBID.
#SBATCH --job-name=mpipint-basket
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

study strong --example basket --ns 256 --nv 60 --nt 256 "$@"
