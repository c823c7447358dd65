# shellcheck shell=bash
# What the job scripts share. Nothing here depends on the site.
set -euo pipefail
source "$(dirname "${BASH_SOURCE[0]}")/site.sh"
mkdir -p "$RESULTS"

# Runs a command. SLURM sends SIGUSR1 shortly before the time limit: pass it on, wait for the
# command to stop, and queue the job again so that it goes on from there. That happens only if the
# function may_requeue agrees.
run_or_requeue() {
    local warned=0 status=0 child
    "$@" &
    child=$!
    trap 'warned=1; kill -USR1 $child' USR1
    while :; do
        wait "$child" && status=0 || status=$?
        kill -0 "$child" 2>/dev/null || break
    done
    if ((warned && status)) && may_requeue; then
        echo "The time limit is near: queueing job $SLURM_JOB_ID again." >&2
        scontrol requeue "$SLURM_JOB_ID"
    fi
    return "$status"
}

may_requeue() { :; }

# 1, 2, 4, ... up to the job's ranks, and those.
rank_counts() {
    local n
    for ((n = 1; n < SLURM_NTASKS; n *= 2)); do echo "$n"; done
    echo "$SLURM_NTASKS"
}

# Usage: study strong|weak ARGS...
study() {
    local directory=$RESULTS/$1-$SLURM_JOB_ID before
    finished_runs() { compgen -G "$directory/*-*-*.json" || true; }
    before=$(finished_runs)
    # An interrupted run starts over, so one that outlasts the time limit would never end.
    may_requeue() {
        [[ $(finished_runs) != "$before" ]] && return
        echo "No run of the study finished within the time limit; ask for more with sbatch -t." >&2
        return 1
    }
    # shellcheck disable=SC2046
    run_or_requeue "$PYTHON" -m mpipint scaling "$1" --ranks $(rank_counts) --launcher "$LAUNCHER" \
        --directory "$directory" "${@:2}"
}
