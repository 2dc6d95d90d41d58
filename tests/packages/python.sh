#!/usr/bin/env bash
# Installs the Python package from a wheel and from a git URL, and uses each outside the checkout.
#
#   python.sh SCRATCH_FOLDER
#
# Each way compiles the libraries. PYTHON (/usr/bin/python3), JOBS, CMAKE_ARGS and what CMake reads
# from the environment apply. Nothing is downloaded.
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

(($# == 1)) || die "usage: python.sh SCRATCH_FOLDER"
checkout=$(cd "$here/../.." && pwd -P)
python=${PYTHON:-/usr/bin/python3}
[[ $(realpath -m "$1")/ != "$checkout"/* ]] || die "the scratch folder must be outside the checkout"
mkdir -p "$1"
scratch=$(mktemp -d "$(realpath "$1")/python.XXXXXX")
trap 'rm -rf "$scratch"' EXIT
export TMPDIR=$scratch CMAKE_BUILD_PARALLEL_LEVEL=$jobs PIP_NO_INDEX=1 PIP_NO_CACHE_DIR=1
unset PYTHONPATH MYPYPATH
cd "$scratch"

# A repository of the working tree as it is now, committed or not.
git init -q source
git --git-dir=source/.git --work-tree="$checkout" add -A
git -C source -c user.name=test -c user.email=test@example.invalid commit -q -m Sources
git -C source checkout -q -- .
cp -r source/examples/python examples

run_examples() {
  expect "$scratch/$1/" "$1/bin/python" -c 'import n1n2; print(n1n2.__file__)'
  expect "UE 7 had [5, 6]" "$1/bin/python" examples/release_complete.py
  expect "Active at gNB2: [1, 2, 3, 4]" "$1/bin/python" examples/session_race.py
  expect "Active at gNB2: [1, 3]" "$1/bin/python" examples/session_race.py naive
}

# `build` makes the wheel from the source distribution, which shows that nothing is missing there.
quietly "$python" -m build --no-isolation --outdir dist source
quietly "$python" -m venv from-wheel
quietly from-wheel/bin/pip install dist/n1n2-*.whl
run_examples from-wheel
echo "The wheel works: $(basename dist/n1n2-*.whl)"

typed=(mypy --strict --python-executable from-wheel/bin/python)
quietly "${typed[@]}" examples
sed 's/session\.addresses/session.adresses/' examples/session_race.py >misspelt.py
[[ $("${typed[@]}" misspelt.py) == *'has no attribute "adresses"'* ]] || die "mypy misses a slip"
echo "Its stubs pass mypy --strict"

quietly "$python" -m venv --system-site-packages from-git
quietly from-git/bin/pip install --no-build-isolation "git+file://$scratch/source"
run_examples from-git
echo "The git URL works"
