# shellcheck shell=bash
# All that depends on your cluster. The job scripts source this; so can you, before sbatch:
#     source jobs/site.sh && sbatch jobs/price.sbatch

# Where jobs go. sbatch reads these variables.
# export SBATCH_ACCOUNT=my-project SBATCH_PARTITION=compute

# The memory for each rank of a pricing job. It needs what --dry-run shows, plus about 250 MiB for
# the interpreter. As a variable, it gives way to sbatch's --mem as well as to --mem-per-cpu. The
# studies take whole nodes.
export SBATCH_MEM_PER_CPU=${SBATCH_MEM_PER_CPU:-1G}

# What makes MPI and petsc4py available.
# module load python openmpi petsc

# A Python with mpipint and its dependencies. scripts/setup makes this one. To submit from another
# directory than the checkout, set MPIPINT_HOME to that.
PYTHON=${MPIPINT_VENV:-${MPIPINT_HOME:-${SLURM_SUBMIT_DIR:-$PWD}}/.venv}/bin/python

# Starts ranks, each pinned to a core, and ends all if one fails. Open MPI speaks PMIx with SLURM,
# and conda's MPICH speaks PMI-2. MPIPINT_LAUNCHER replaces this line, for example by the mpiexec
# of that Python's own MPI.
[[ -x ${PYTHON%/*}/mpichversion ]] && PMI=pmi2 || PMI=pmix
LAUNCHER=${MPIPINT_LAUNCHER:-srun --mpi=$PMI --cpu-bind=cores --kill-on-bad-exit}

# Results and checkpoints, or MPIPINT_RESULTS. All nodes must see it.
RESULTS=${MPIPINT_RESULTS:-${SLURM_SUBMIT_DIR:-$PWD}/results}

export OMP_NUM_THREADS=1 OPENBLAS_NUM_THREADS=1 MKL_NUM_THREADS=1
