#!/usr/bin/env bash
# Builds PETSc, SLEPc and Firedrake into PREFIX/venv from Debian's packages and PyPI.
# Usage: install.sh PREFIX. Finished stages are skipped, so an interrupted build continues.
set -euo pipefail
here=$(cd "$(dirname "$0")" && pwd)
prefix=$1
log=$prefix/install.log
exec >&2 </dev/null

system_packages=(
    build-essential gfortran pkg-config cmake ninja-build zlib1g-dev libopenmpi-dev openmpi-bin libopenblas-dev
    libhdf5-openmpi-dev libmumps-dev libscalapack-openmpi-dev libptscotch-dev libsuitesparse-dev
)

give_up() {
    echo "run: $1"
    echo "Install Firedrake with slepc4py (https://www.firedrakeproject.org/install.html) and activate it."
    echo "./run then uses that environment and builds nothing."
    exit 1
}

command -v apt-get >/dev/null && command -v dpkg-query >/dev/null ||
    give_up "the automatic build needs Debian or Ubuntu, and this system has no apt-get."
python_found=$(python3 --version 2>/dev/null) || python_found="no python3"
python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null ||
    give_up "Firedrake needs Python 3.11 or newer as python3 on PATH, and this system has $python_found."
netgen=$(grep '^netgen-mesher' "$here/packages.txt")
[ "$(uname -m)" = x86_64 ] ||
    give_up "Netgen ($netgen) has no Linux wheel for this processor ($(uname -m)), only for x86_64. Build Netgen from source."
python3 -c 'import ensurepip' 2>/dev/null || system_packages+=(python3-venv)
[ -f "$(python3 -c 'import sysconfig; print(sysconfig.get_path("include"))')/Python.h" ] || system_packages+=(python3-dev)

missing=()
for package in "${system_packages[@]}"; do
    [ "$(dpkg-query -W -f='${db:Status-Status}' "$package" 2>/dev/null)" = installed ] || missing+=("$package")
done
as_root=()
if [ ${#missing[@]} -gt 0 ] && [ "$(id -u)" -ne 0 ]; then
    command -v sudo >/dev/null || give_up "there is no sudo. Ask an administrator for: apt-get install ${missing[*]}"
    as_root=(sudo)
fi

mkdir -p "$prefix/wheels" "$prefix/done"
exec 9>"$prefix/lock"
flock -n 9 || { echo "run: waiting for another build of $prefix"; flock 9; }

if [ ! -e "$prefix/done/firedrake" ]; then
    echo "Building PETSc, SLEPc and Firedrake in $prefix."
    echo "This happens once, takes about 15 minutes on 2 cores and needs 3 GB. If interrupted, it continues where it stopped."
fi
[ ${#missing[@]} -eq 0 ] || echo "System packages to install with ${as_root[*]:+sudo }apt-get: ${missing[*]}"
echo "Log: $log"

# stage NUMBER NAME DESCRIPTION: runs install_NAME unless it has finished before.
stage() {
    [ ! -e "$prefix/done/$2" ] || return 0
    echo "[$1/7] $3" | tee -a "$log"
    # Not `if ! install_...`: a condition would switch off errexit inside the function.
    trap 'tail -n 20 "$log" >&3; echo "run: the stage above failed. See $log; run the command again to continue." >&3' EXIT
    "install_$2" >>"$log" 2>&1
    trap - EXIT
    touch "$prefix/done/$2"
}
exec 3>&2
trap 'trap - EXIT; echo "run: interrupted. Run the command again to continue." >&3; exit 130' INT TERM

pin() { sed -n "s/^$1==//p" "$here/compiled.txt"; }

# wheel NAME [pip options]: compile once, then install. The builds share one environment, since an
# isolated one would compile a second PETSc.
wheel() {
    local version
    version=$(pin "$1")
    compgen -G "$prefix/wheels/$1-$version-*.whl" >/dev/null ||
        pip wheel --no-cache-dir --no-deps -w "$prefix/wheels" "${@:2}" "$1==$version"
    pip install --no-deps "$prefix/wheels/$1-$version"-*.whl
}

install_system() {
    [ ${#missing[@]} -gt 0 ] || return 0
    "${as_root[@]}" apt-get update
    "${as_root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y --no-install-recommends "${missing[@]}"
}

install_venv() {
    python3 -m venv --clear "$prefix/venv"
    "$prefix/venv/bin/pip" install -U pip 'setuptools>=77.0.3' wheel 'Cython>=3' numpy pkgconfig pybind11 patchelf \
        mpi4py petsctools
}

install_petsc() {
    PETSC_CONFIGURE_OPTIONS="--with-fortran-bindings=0 --with-x=0 --with-strict-petscerrorcode
        COPTFLAGS=-O2 CXXOPTFLAGS=-O2 FOPTFLAGS=-O2 --with-zlib --with-mumps --with-scalapack-lib=-lscalapack-openmpi
        --with-hdf5-include=/usr/include/hdf5/openmpi
        --with-hdf5-lib=/usr/lib/$(gcc -dumpmachine)/hdf5/openmpi/libhdf5.so
        --with-ptscotch-include=/usr/include/scotch --with-ptscotch-lib=[-lptesmumps,-lptscotch,-lptscotcherr,-lscotch]
        --with-suitesparse-include=/usr/include/suitesparse
        --with-suitesparse-lib=[-lspqr,-lumfpack,-lklu,-lcholmod,-lbtf,-lccolamd,-lcolamd,-lcamd,-lamd,-lsuitesparseconfig]" \
        wheel petsc --no-build-isolation
}

install_bindings() {
    CFLAGS="-O1 -g0" wheel petsc4py --no-build-isolation &
    local petsc4py=$!
    # CheckpointFile needs an h5py that is built on the MPI version of HDF5.
    CC=mpicc HDF5_MPI=ON HDF5_PKGCONFIG_NAME=hdf5-openmpi CFLAGS="-O1 -g0" wheel h5py --no-binary h5py
    wait $petsc4py
}

install_slepc() {
    wheel slepc --no-build-isolation
    CFLAGS="-O1 -g0" wheel slepc4py --no-build-isolation
}

install_firedrake() {
    pip install 'libsupermesh>=2026.3' 'firedrake-rtree>=2026.3.0' rtree
    CC=mpicc CXX=mpicxx CFLAGS="-O2 -g0" wheel firedrake --no-build-isolation
    pip install "firedrake==$(pin firedrake)"
}

install_packages() {
    pip install -r "$here/packages.txt"
    OMP_NUM_THREADS=1 python -c 'import firedrake, h5py, netgen.occ, slepc4py.SLEPc; assert h5py.get_config().mpi'
    precompile_headers
}

# Half of the C compiler's time for a kernel goes into petsc.h. The flags are PyOP2's; with others, GCC reads the text.
precompile_headers() {
    printf '#include <%s.h>\n' complex math petsc >"$VIRTUAL_ENV/include/kernels.h"
    mpicc -c -fPIC -std=gnu11 -march=native -O3 -ffast-math -x c-header "$VIRTUAL_ENV/include/kernels.h" \
        -I"$(python -c 'import petsc; print(petsc.get_petsc_dir())')/include" -o "$VIRTUAL_ENV/include/kernels.h.gch"
}

[ ${#missing[@]} -eq 0 ] || rm -f "$prefix/done/system"
cmp -s "$here/packages.txt" "$prefix/packages.txt" || rm -f "$prefix/done/packages"
# Another PETSc on this machine must not leak into the build.
unset PETSC_DIR PETSC_ARCH SLEPC_DIR PYTHONPATH
export VIRTUAL_ENV=$prefix/venv

stage 1 system "System packages"
stage 2 venv "Python environment"
export PATH=$VIRTUAL_ENV/bin:$PATH
# Netgen is installed last, so ask now and not after a quarter of an hour whether it has a wheel for this Python.
if [ ! -e "$prefix/done/packages" ] && ! pip install --dry-run --no-deps --only-binary :all: "$netgen" >>"$log" 2>&1; then
    tail -n 3 "$log"
    give_up "pip finds no wheel of Netgen ($netgen) for $python_found on this system, or cannot reach its index."
fi
stage 3 petsc "PETSc (5 minutes)"
stage 4 bindings "petsc4py and h5py (3 minutes)"
stage 5 slepc "SLEPc and slepc4py (2 minutes)"
stage 6 firedrake "Firedrake (2 minutes)"
stage 7 packages "Netgen, VTK, matplotlib and the test tools"
cp "$here/packages.txt" "$prefix/packages.txt"
echo "The environment is ready."
