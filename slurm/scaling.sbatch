#!/bin/bash
# A strong-scaling study: the same solve on 1, 2, 4, ... ranks, up to all of the job's, and a
# table at the end of the log. The arguments are tta-mpi's:
#
#     sbatch slurm/scaling.sbatch funm invsqrt A.tns -b B.npy
#
#SBATCH --job-name=tta-scaling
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

# Print one number for each node, from a list such as 16(x2),8.
by_node() { tr , '\n' <<<"$1" | awk -F '[(x)]+' '{ for (i = 0; i < ($2 ? $2 : 1); i++) print $1 }'; }

most=${SLURM_NTASKS:-$(by_node "$SLURM_TASKS_PER_NODE" | awk '{ sum += $1 } END { print sum }')}
# Few ranks need as much memory as many. A step would get only that of the CPUs that it uses, so
# each asks for all that the job has on a node.
cpus=$(by_node "$SLURM_JOB_CPUS_PER_NODE" | sort -n | sed -n 1p)
megabytes=${SLURM_MEM_PER_NODE:-$((${SLURM_MEM_PER_CPU:-0} * cpus))}
unset SLURM_MEM_PER_CPU
export SLURM_MEM_PER_NODE=$megabytes

folder=tta-scaling-$SLURM_JOB_ID
mkdir "$folder"
counts=()
for ((ranks = 1; ranks < most; ranks *= 2)); do counts+=("$ranks"); done
for ranks in "${counts[@]}" "$most"; do
    nodes=$(((ranks * SLURM_JOB_NUM_NODES + most - 1) / most))
    per_node=$(((ranks + nodes - 1) / nodes))
    # Half of a rank's memory goes to bases and factors. A and the answer need the rest.
    memory=
    ((megabytes == 0)) || memory=--max-memory=$((megabytes / per_node / 2))M
    srun --cpus-per-task="$SLURM_CPUS_PER_TASK" --kill-on-bad-exit --mem="$megabytes" \
        --nodes="$nodes" --ntasks="$ranks" --ntasks-per-node="$per_node" \
        tta-mpi "$1" ${memory:+"$memory"} --report="$folder/$ranks.json" "${@:2}"
done

python - "$folder"/*.json <<'PYTHON' | tee "$folder/summary.txt"
import json, pathlib, sys

runs = [json.loads(pathlib.Path(path).read_text()) for path in sys.argv[1:]]
runs.sort(key=lambda run: run["ranks"])
print("ranks  steps    seconds  speed-up  efficiency")
for run in runs:
    ranks, seconds = run["ranks"], run["timings"]["total"]
    gain = runs[0]["timings"]["total"] / seconds
    print(f"{ranks:5}  {run['steps']:5}  {seconds:9.3f}  {gain:8.2f}  {gain / ranks:10.0%}")
PYTHON
