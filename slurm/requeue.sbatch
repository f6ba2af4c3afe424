#!/bin/bash
# A solve that may outlast its time limit. Five minutes before the limit it saves its finished
# Fourier slices and goes back in the queue, to do the rest. The arguments are tta-mpi's:
#
#     sbatch slurm/requeue.sbatch funm exp layers.tns -o F.npy
#
#SBATCH --job-name=tta-requeue
#SBATCH --account=my-account
#SBATCH --nodes=2
#SBATCH --ntasks-per-node=16
#SBATCH --cpus-per-task=1
#SBATCH --mem-per-cpu=2G
#SBATCH --time=01:00:00
#SBATCH --output=%x-%j.log
#SBATCH --open-mode=append
#SBATCH --requeue
#SBATCH --signal=B:USR1@300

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

name=tta-requeue-$SLURM_JOB_ID  # a job keeps its number when it is requeued
most_restarts=20                # a slice that outlasts the limit would never finish
grace=${TTA_GRACE_SECONDS:-180} # of the five minutes, how long the ranks have to stop

# scancel signals the ranks and not this script. The shell runs a trap during `wait`, but not
# while a command is in the foreground.
out_of_time=false
trap 'out_of_time=true; scancel --signal=USR1 "$SLURM_JOB_ID" || true; echo Time is nearly up.' USR1
srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit \
    tta-mpi "$1" ${memory:+"$memory"} --checkpoint="$name.checkpoint" --report="$name.json" \
    "${@:2}" &
step=$!
wait $step && status=0 || status=$?
if $out_of_time; then
    # A factorisation cannot be interrupted, and may outlast the job. What is saved stays saved.
    for ((second = 0; second < grace; second++)); do
        kill -0 $step 2>/dev/null || break
        sleep 1
    done
    if kill $step 2>/dev/null; then echo "The ranks did not stop in $grace s: ending them."; fi
    wait $step && status=0 || status=$?
fi

# 2 is bad input, and 3 no convergence: more time mends neither.
if ((status == 0)); then
    rm -rf "$name.checkpoint"
elif $out_of_time && ((status != 2 && status != 3)); then
    if ((${SLURM_RESTART_COUNT:-0} < most_restarts)); then
        echo "Out of time: requeueing job $SLURM_JOB_ID."
        scontrol requeue "$SLURM_JOB_ID"
    else
        echo "Giving up after $most_restarts restarts. Ask for more time or more ranks." >&2
    fi
fi
exit "$status"
