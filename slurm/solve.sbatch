#!/bin/bash
# One solve over several nodes. The arguments are tta-mpi's:
#
#     sbatch slurm/solve.sbatch funm sqrt A.tns -b B.npy -o F.npy
#
#SBATCH --job-name=tta-solve
#SBATCH --account=my-account
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log

# Your site: its modules, and the environment that has tta-mpi.
# module load python openmpi petsc
# source "$HOME/tta/bin/activate"

set -euo pipefail
# The site's way to start MPI holds. Where it has none, Open MPI and plain MPICH need one.
if [[ ! -v SLURM_MPI_TYPE && $(scontrol show config) =~ MpiDefault\ *=\ (none|\(null\)) ]]; then
    version='from mpi4py import MPI; print(MPI.Get_library_version()[:8])'
    case $(MPI4PY_RC_INITIALIZE=0 python -c "$version") in
        "Open MPI"*) export SLURM_MPI_TYPE=pmix ;;
        MPICH* | MVAPICH*) export SLURM_MPI_TYPE=pmi2 ;;
    esac
fi
export OMP_NUM_THREADS=$SLURM_CPUS_PER_TASK
# Half of a rank's memory goes to bases and factors. A and the answer need the rest.
memory=${SLURM_MEM_PER_CPU:+--max-memory=$((SLURM_MEM_PER_CPU * SLURM_CPUS_PER_TASK / 2))M}

srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit \
    tta-mpi "$1" ${memory:+"$memory"} --report="tta-solve-$SLURM_JOB_ID.json" "${@:2}"
