#!/usr/bin/env bash
# installed.sh BUILD_FOLDER installs a finished static build, moves it, and uses it.
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
prefix=$scratch/moved
quietly cmake --install "$1" --prefix "$scratch/installed"
mv "$scratch/installed" "$prefix"

checkout=$(cd "$here/../.." && pwd)
if grep -rlIF -e "$checkout/" -e "$(cd "$1" && pwd)/" -e "$scratch" "$prefix"; then
  die "these installed files name a folder of this machine"
fi

while IFS=: read -r header included; do
  included=${included#*[<\"]}
  [[ -f $prefix/include/$included ]] || die "$header includes $included, which is not installed"
done < <(grep -rEo '^#include (<n1n2/|")[^>"]+' "$prefix/include")
internal='^namespace n1n2::(amf|smf|ue|gnb|udm|upf|mme|sgw|enb|nef)::detail|^(class Transactions|struct LastAnswer)'
if grep -rlE "$internal" "$prefix/include"; then
  die "these headers are internal"
fi

quietly cmake -S "$here/components" -B "$scratch/components" -DCMAKE_PREFIX_PATH="$prefix"

build "$prefix/share/doc/n1n2/examples/consumer" "$scratch/consumer" -DCMAKE_PREFIX_PATH="$prefix"
decodes "$scratch/consumer/release-complete"
keeps_sessions "$scratch/consumer/session-race"

# The object that CMake compiled serves again, to save time.
PKG_CONFIG_PATH=$(dirname "$(find "$prefix" -name n1n2-core.pc)")
export PKG_CONFIG_PATH
by_pkg_config "${CXX:-c++}" "$(find "$scratch/consumer" -name session_race.cpp.o)" "$scratch/race" \
  n1n2-ngap n1n2-sim
keeps_sessions "$scratch/race"
keeps_sessions_from_c "$prefix/share/doc/n1n2/examples" "$scratch" n1n2-c

expect UEContextReleaseComplete "$prefix/bin/n1n2" decode -p ngap \
  2029000f000002000a4002000700554002002a

examples=$prefix/share/doc/n1n2/examples
build "$examples/capture" "$scratch/capture" -DCMAKE_PREFIX_PATH="$prefix"
"$here/capture.sh" "$scratch/capture/example-capture" "$prefix/bin/n1n2"

# The steps of docs/mutator.md, from a harness to the message that breaks it.
cd "$scratch"
if clang++-19 -fsanitize=fuzzer,address "$examples/fuzz/handler.cpp" -o plain 2>/dev/null; then
  CXX=clang++-19 build "$examples/fuzz" fuzz -DCMAKE_PREFIX_PATH="$prefix"
  "$prefix/bin/n1n2" decode -p ngap --raw -f json "$examples/fuzz/seed" |
    "$prefix/bin/n1n2" encode --corpus corpus
  fuzz/example-fuzz -seed=1 -runs=200000 corpus 2>report && die "the fuzzer found nothing"
  expect "overflows this variable" cat report
  expect "PDU session modification request" "$prefix/bin/n1n2" decode -p ngap --raw crash-*
else
  echo "examples/fuzz is left out, since clang++-19 or its libFuzzer is missing"
fi
