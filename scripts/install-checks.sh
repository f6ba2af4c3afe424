# shellcheck shell=bash
# What scripts/test-install and scripts/test-newest share. Sourced, not run.
# It enters an empty folder, $scratch, where nothing can be imported from the checkout.

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch" || exit
unset PYTHONPATH

command -v cc >/dev/null || apt_install gcc libc6-dev python3-dev || die "a C compiler is needed"

# mpi4py would find the machine's own library, so send it to one that is not there.
without_mpi() { MPI4PY_LIBMPI=$scratch/absent timeout 300 "$@"; }

on_two_ranks() { timeout 300 mpiexec -n 2 "$@"; }

# Run a command, which must end with the status $1 and print something that matches $2.
expect() {
    local output status=0
    output=$("${@:3}" 2>&1 </dev/null) || status=$?
    if ((status != $1)) || ! grep -Eqi -- "$2" <<<"$output"; then
        die "\`${*:3}\` should end with $1 and print /$2/. It ended with $status:"$'\n'"$output"
    fi
}

expect_table_2() {
    "$@" tta-mpi example 3 --json </dev/null | python -c '
import json, sys
steps = [row["steps"] for row in json.load(sys.stdin) if row["method"] == "paper"]
if steps != [46, 60, 74]:
    sys.exit(f"Example 3 took {steps} steps, not those of Table 2.")'
}

# Print the kernel's instruction set, or None.
kernel() { python -W error -c 'import tta_mpi._kernel as k; print(k.instruction_set())'; }

expect_kernel() { expect 0 '^(avx512|avx2|portable)$' kernel; }

# Build an sdist of the folder $1, and install it with a compiler and then without one.
try_sdist() {
    say "installing from the sdist"
    pip install --quiet build
    python -m build --sdist --outdir . "$1" >/dev/null
    local install=(pip install --quiet --no-cache-dir --no-deps --force-reinstall tta_mpi-*.tar.gz)

    "${install[@]}"
    expect_kernel

    CC=$scratch/absent "${install[@]}"
    expect 0 '^None$' kernel
}
