# shellcheck shell=bash
# What the scripts share. Sourced, not run.

set -euo pipefail

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd -P)

say() { echo "${0##*/}: $*" >&2; }

die() {
    say "$@"
    exit 1
}

# Print the comment at the head of the running script.
usage() { sed -n '2,/^$/s/^# \{0,1\}//p' "$0"; }

# Print the folder of the environment that a flag of scripts/setup stands for.
environment_folder() {
    case ${1:-} in
        --real-petsc) echo "$root/.venv-real" ;;
        --pip-only) echo "$root/.venv-pip" ;;
        --oldest) echo "$root/.venv-oldest" ;;
        --torch) echo "$root/.venv-torch" ;;
        *) echo "$root/.venv" ;;
    esac
}

# Print the kernel's file for the Python $1, as build_commands.py names it.
kernel_file() {
    "$1" -c 'from sysconfig import get_config_var as get
print("tta_mpi/_kernel/_native" + (get("EXT_SUFFIX") if get("Py_GIL_DISABLED") else ".abi3.so"))'
}

# Set up an environment if need be, and put its programs first on the path.
enter_environment() {
    "$root/scripts/setup" "$@"
    PATH=$(environment_folder "$@")/bin:$PATH
}

# Set the array `launcher` to the words that start a program on $1 ranks of this machine.
choose_launcher() {
    command -v mpiexec >/dev/null || die "there is no mpiexec on the path"
    launcher=(mpiexec)
    if [[ $(mpiexec --version 2>&1) =~ Open\ MPI|OpenRTE ]]; then
        # The program has said why it failed, and Open MPI 4's banner would bury that. Version 5
        # refuses the flag for this, --quiet.
        export OMPI_MCA_orte_execute_quiet=1
        launcher+=(--oversubscribe --bind-to none)
        ((EUID != 0)) || launcher+=(--allow-run-as-root)
    fi
    launcher+=(-n "$1")
    (($1 <= $(getconf _NPROCESSORS_ONLN))) || yield_when_idle
}

# A rank that spins as it waits takes the core from the rank that it waits for.
yield_when_idle() {
    export OMPI_MCA_mpi_yield_when_idle=1
    export MPIR_CVAR_CH4_PROGRESS_THROTTLE=1 MPIR_CVAR_CH4_PROGRESS_THROTTLE_NO_PROGRESS_COUNT=16
}

# Install those of the named Debian packages that are missing. Fails where it cannot.
apt_install() {
    command -v apt-get >/dev/null || return 1
    local package missing=() sudo=()
    for package; do
        [[ $(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null) == installed ]] ||
            missing+=("$package")
    done
    ((${#missing[@]})) || return 0
    if ((EUID != 0)); then
        command -v sudo >/dev/null || return 1
        sudo=(sudo)
    fi
    say "installing with ${sudo[*]:+sudo }apt-get: ${missing[*]}"
    local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive
        apt-get -qq -o DPkg::Lock::Timeout=120)
    # One dead third-party source fails the update, yet the install may well succeed.
    "${apt[@]}" update >&2 || say "apt-get update failed; trying with the lists at hand"
    "${apt[@]}" install -y --no-install-recommends "${missing[@]}" </dev/null >/dev/null
}
