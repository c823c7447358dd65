#!/usr/bin/env bash
# One pricing run, which outlives the time limit through a checkpoint. From the checkout:
#     sbatch [-n RANKS] jobs/price.sbatch [price ARGS... | example ARGS...]
#     sbatch [-n RANKS] jobs/price.sbatch batch|risk BOOK --output FILE [ARGS...]
#     sbatch [-n RANKS] jobs/price.sbatch SCRIPT.py [ARGS...]
# The result of one contract goes to $RESULTS/price-JOBID.json. A script gets the path for its
# checkpoint in $CHECKPOINT.
#SBATCH --job-name=mpipint-price
#SBATCH --ntasks=64
#SBATCH --cpus-per-task=1
#SBATCH --hint=nomultithread
#SBATCH --time=01:00:00
#SBATCH --signal=B:USR1@120
#SBATCH --requeue
#SBATCH --open-mode=append
source "${MPIPINT_HOME:-$SLURM_SUBMIT_DIR}/jobs/common.sh"

(($#)) || set -- example heston --ns 512 --nv 256 --nt 512
name=$RESULTS/price-$SLURM_JOB_ID

if [[ $1 == *.py ]]; then
    export CHECKPOINT=${CHECKPOINT:-$name.checkpoint}
    # shellcheck disable=SC2086
    run_or_requeue $LAUNCHER -n "$SLURM_NTASKS" "$PYTHON" -m mpi4py "$@"
    rm -f "$name.checkpoint"
    exit
fi

# A book goes on from the journal beside its --output. A checkpoint that the user names is kept.
if [[ $1 != batch && $1 != risk ]]; then
    [[ " $* " =~ \ --checkpoint[\ =] ]] || set -- "$@" --checkpoint "$name.checkpoint"
    set -- "$@" --json
    exec >"$name.json.partial"
fi

# shellcheck disable=SC2086
run_or_requeue $LAUNCHER -n "$SLURM_NTASKS" "$PYTHON" -m mpipint "$@"
if [[ $1 != batch && $1 != risk ]]; then
    # A launcher may end well though the result did not fit on the disk.
    "$PYTHON" -m json.tool "$name.json.partial" >/dev/null
    mv "$name.json.partial" "$name.json"
    rm -f "$name.checkpoint"
fi
