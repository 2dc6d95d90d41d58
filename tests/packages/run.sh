#!/usr/bin/env bash
# Uses n1n2 from outside the checkout, in each way that docs/installing.md gives.
#
#   run.sh SCRATCH_FOLDER [STEP...]
#
# The steps are debian, subdirectory, fetch, codecs, bindings and python; the default is all. CC,
# CXX, CXXFLAGS, CMAKE_BUILD_TYPE (Release), CMAKE_CXX_COMPILER_LAUNCHER and JOBS apply. A second
# run in the same folder builds only what has changed.
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

steps=(debian subdirectory fetch codecs bindings python)
(($#)) || die "usage: run.sh SCRATCH_FOLDER [STEP...], where the steps are ${steps[*]}"
checkout=$(cd "$here/../.." && pwd -P)
scratch=$(realpath -m "$1")
[[ $scratch/ != "$checkout"/* ]] || die "the scratch folder must be outside the checkout"
source=$scratch/n1n2
export CC=${CC:-cc} CXX=${CXX:-c++} CMAKE_BUILD_TYPE=${CMAKE_BUILD_TYPE:-Release}

# A repository of the working tree as it is now, committed or not.
copy_sources() {
  local marker=$scratch/.n1n2-packages
  [[ -e $marker || -z $(ls -A "$scratch" 2>/dev/null) ]] || die "$scratch has files of yours in it"
  mkdir -p "$scratch"
  touch "$marker"
  [[ -d $source/.git ]] || git init -q -b main "$source"
  local git=(git --git-dir="$source/.git" -c user.name=test -c user.email=test@example.invalid)
  local tree parent=()
  tree=$(cd "$checkout" && export GIT_INDEX_FILE=$scratch/index &&
    "${git[@]}" --work-tree=. add -A && "${git[@]}" write-tree)
  ! "${git[@]}" rev-parse -q --verify HEAD >/dev/null || parent=(-p HEAD)
  git -C "$source" reset -q --hard "$("${git[@]}" commit-tree "${parent[@]}" -m Sources "$tree")"
}

# Configures n1n2 as a project of its own.
configure_own() {
  quietly cmake -S "$source" -DCMAKE_BUILD_TYPE="$CMAKE_BUILD_TYPE" \
    -DN1N2_WARNINGS_AS_ERRORS=ON "$@"
}

# Each of these is in the libraries, and none may be exported.
check_exports() {
  local libraries all exported imported pattern library
  mapfile -t libraries < <(find "$1" -type f -name 'libn1n2_*.so.*')
  all=$(nm --demangle --defined-only "${libraries[@]}" | cut -d' ' -f3-)
  exported=$(nm --demangle --defined-only --dynamic "${libraries[@]}" | cut -d' ' -f3-)
  for pattern in '^n1n2::'{ue,udm,mme,sgw,enb,sim,ngap,s1ap,security}'::detail::' \
    '^n1n2::nas5gs::detail::(read|write|decode|encode)' 'Described<n1n2::mme::detail::' \
    '^n1n2::(tlv|detail::aper)::(Reader|Writer)::' '^n1n2::capture::Dissector' \
    '^(std|absl|nlohmann)::'; do
    grep -qE "$pattern" <<<"$all" || die "no symbol matches $pattern, so it checks nothing"
    if grep -E "$pattern" <<<"$exported" | grep -vE '_(schema|notation)$'; then
      die "these symbols are exported"
    fi
  done
  # A role that has features exports only those of its internals that another library imports.
  imported=$(nm --demangle --undefined-only --dynamic --just-symbols "${libraries[@]}" |
    cut -d'(' -f1)
  for pattern in '^(n1n2::reflect::Described<)?n1n2::'{amf,smf,gnb,upf}'::detail::'; do
    grep -qE "$pattern" <<<"$imported" || die "no import matches $pattern, so it checks nothing"
    if grep -E "$pattern" <<<"$exported" | cut -d'(' -f1 | grep -vE '_(schema|notation)$' |
      grep -vxFf <(echo "$imported"); then
      die "these symbols are exported, and no library imports them"
    fi
  done
  if grep -E '^n1n2::reflect::Described<.*>::type$' <<<"$all" | sort | uniq -d | grep .; then
    die "these tables are in two libraries"
  fi
  for library in "${libraries[@]}"; do
    objdump -p "$library" | grep -E 'SONAME +libn1n2_\w+\.so\.[0-9]' >/dev/null ||
      die "$library has no SONAME"
  done
}

# use_installed PREFIX FOLDER. What is under /usr must be found with no hint.
use_installed() {
  local prefix=$1 out=$2 examples=$1/share/doc/n1n2/examples module protos
  if [[ $prefix != /usr ]]; then
    local modules
    modules=$(dirname "$(find "$prefix" -name n1n2-core.pc)")
    export CMAKE_PREFIX_PATH=$prefix PKG_CONFIG_PATH=$modules LD_LIBRARY_PATH=$modules/..
  fi
  expect "{1,2,3,4} active" "$prefix/bin/n1n2" sim activate-first

  # Hidden by default, as in many a plug-in: the tables must still have one address each.
  build "$examples/consumer" "$out/consumer" -DCMAKE_CXX_VISIBILITY_PRESET=hidden
  expect libn1n2_sim.so ldd "$out/consumer/session-race"
  decodes "$out/consumer/release-complete"
  keeps_sessions "$out/consumer/session-race"
  quietly cmake -S "$here/components" -B "$out/components"

  build "$examples/extension" "$out/extension"
  expect "load 80%, 0 findings" "$out/extension/example-extension"
  build "$examples/vendor" "$out/vendor"
  expect "ok: T3522" "$out/vendor/example-vendor"

  by_pkg_config "$CXX" "$examples/consumer/release_complete.cpp" "$out/decode" n1n2-ngap
  decodes "$out/decode"
  by_pkg_config "$CXX" "$examples/consumer/session_race.cpp" "$out/race" n1n2-ngap n1n2-sim
  keeps_sessions "$out/race"

  for module in n1n2-c n1n2-c_shared; do
    decodes_from_c "$examples" "$out" $module
    keeps_sessions_from_c "$examples" "$out" $module
  done
  build "$examples/c" "$out/c"
  expect "active at gNB2: 1 2 3 4" "$out/c/example-c-race"

  mapfile -t protos < <(find "$prefix/share/n1n2/proto" -name '*.proto')
  quietly protoc -I "$prefix/share/n1n2/proto" -o "$out/descriptors" "${protos[@]}"
}

# In a mount namespace of its own, covers the system's folders so that what is written to them goes
# to memory, and is gone when the process ends.
cover_system() {
  local folder layers=$scratch/layers
  mkdir -p "$layers"
  mount -t tmpfs layers "$layers"
  for folder in usr etc var; do
    mkdir "$layers/$folder" "$layers/$folder.work"
    mount -t overlay overlay "/$folder" \
      -o "lowerdir=/$folder,upperdir=$layers/$folder,workdir=$layers/$folder.work"
  done
}

install_and_use() {
  cover_system
  # Slim images tell dpkg to leave documentation out, and the examples are among it.
  quietly dpkg --install --path-include='/usr/share/doc/*' "$scratch"/debs/*.deb
  use_installed /usr "$scratch/debian"
  local package names=()
  for package in "$scratch"/debs/*.deb; do names+=("$(dpkg-deb -f "$package" Package)"); done
  quietly dpkg --purge "${names[@]}"
  [[ ! -e /usr/include/n1n2 && ! -e /usr/share/n1n2 ]] || die "removing the packages left files"
}

in_own_namespace() {
  unshare --mount --propagation private bash -c \
    "set -euo pipefail; $(declare -p here jobs scratch; declare -f); $1"
}

step_debian() {
  local package depends
  configure_own --preset debian
  quietly cmake --build "$source/build-debian" --parallel "$jobs"
  check_exports "$source/build-debian"
  rm -rf "$scratch/debs" "$scratch/debian"
  quietly cpack --config "$source/build-debian/CPackConfig.cmake" -B "$scratch/debs"

  depends=$(dpkg-deb -f "$scratch"/debs/libn1n2-dev_*.deb Depends)
  for package in libn1n2-0 libn1n2-c libabsl-dev; do expect "$package" echo "$depends"; done
  depends=$(dpkg-deb -f "$scratch"/debs/libn1n2-[0-9]*.deb Depends)
  for package in libstdc++6 libabsl2 libssl3 libprotobuf-lite; do
    expect "$package" echo "$depends"
  done
  expect libn1n2-0 dpkg-deb -f "$scratch"/debs/n1n2_*.deb Depends
  for package in "$scratch"/debs/*.deb; do
    expect "doc/$(dpkg-deb -f "$package" Package)/copyright" dpkg-deb --contents "$package"
  done

  if in_own_namespace cover_system 2>/dev/null; then
    echo "dpkg installs the packages, over a private overlay of the system"
    in_own_namespace install_and_use
  else
    echo "The packages are only unpacked, since installing them in private needs root and overlayfs"
    mkdir "$scratch/debian"
    for package in "$scratch"/debs/*.deb; do dpkg-deb -x "$package" "$scratch/debian/root"; done
    (use_installed "$scratch/debian/root/usr" "$scratch/debian")
  fi
}

# The user's own file is compiled with their flags, and with nothing of ours but these.
check_flags() {
  python3 - "$@" <<'PYTHON' || die "n1n2 has set flags on a user's target"
import json, re, shlex, sys
build, file, *theirs = sys.argv[1:]
entries = json.load(open(f"{build}/compile_commands.json"))
[command] = [entry["command"] for entry in entries if entry["file"].endswith(file)]
words = shlex.split(re.sub(r" -(isystem|o|c) \S+", "", command))[1:]
extra = [it for it in words if it not in theirs and not re.match(r"-I|-std=(gnu|c)\+\+20$", it)]
sys.exit(str(extra) if extra else 0)
PYTHON
}

step_subdirectory() {
  local when out
  for when in before after never; do
    out=$scratch/outer-$when
    rm -rf "$out" "$scratch/nothing"
    quietly env -u CMAKE_BUILD_TYPE -u CXXFLAGS cmake -S "$here/outer" -B "$out" \
      -DN1N2_DIR="$source" -DFIND=$when -DCMAKE_EXPORT_COMPILE_COMMANDS=ON
    check_flags "$out" /outer.cpp
    expect "Total Tests: 0" ctest --test-dir "$out" --show-only
    quietly cmake --install "$out" --prefix "$scratch/nothing"
    [[ ! -e $scratch/nothing ]] || die "the outer project installs n1n2's files"
  done
}

step_fetch() {
  local out=$scratch/fetch
  build "$source/examples/consumer" "$out" -DN1N2_REPOSITORY="file://$source"
  decodes "$out/release-complete"
  keeps_sessions "$out/session-race"
  if (cd "$out/_deps/n1n2-build" && find . -name '*.cpp.o') | grep -E 's1ap|gtpv2|/bindings/'; then
    die "these were built, though nothing links them"
  fi
}

# CMake looks for packages, libraries and headers in an empty folder, as on a bare machine.
step_codecs() {
  local out=$scratch/codecs flags="${CXXFLAGS:-} -fno-exceptions -fno-rtti"
  expect "building the codecs only" cmake -S "$source/examples/consumer" -B "$out" \
    -DN1N2_REPOSITORY="file://$source" -DCMAKE_CXX_FLAGS="$flags" \
    -DCMAKE_FIND_ROOT_PATH="$scratch/nothing" -DCMAKE_FIND_ROOT_PATH_MODE_PROGRAM=NEVER \
    -DCMAKE_FIND_ROOT_PATH_MODE_{PACKAGE,LIBRARY,INCLUDE}=ONLY
  quietly cmake --build "$out" --parallel "$jobs" \
    --target all n1n2_{s1ap,nas5gs,naseps,pfcp,gtpv2,random}
  decodes "$out/release-complete"
}

# What matters is that they link, so they are not optimised.
step_bindings() {
  local out=$source/build-bindings
  CMAKE_BUILD_TYPE=None configure_own -B "$out" -DN1N2_BUILD_{FSM,TESTS}=OFF \
    -DN1N2_BUILD_BINDINGS=ON -DCMAKE_DISABLE_FIND_PACKAGE_{absl,OpenSSL}=ON \
    -DCMAKE_INSTALL_LIBDIR=lib
  quietly cmake --build "$out" --parallel "$jobs"
  rm -rf "$scratch/bindings"
  quietly cmake --install "$out" --prefix "$scratch/bindings"
  export PKG_CONFIG_PATH=$scratch/bindings/lib/pkgconfig
  quietly pkg-config --exists n1n2-json n1n2-protobuf
  [[ ! -e $scratch/bindings/include/n1n2/amf.h ]] || die "the machines' headers are installed"
  decodes_from_c "$source/examples" "$scratch/bindings" n1n2-c
}

step_python() { "$here/python.sh" "$scratch/python"; }

(($# == 1)) && wanted=("${steps[@]}") || wanted=("${@:2}")
for step in "${wanted[@]}"; do
  declare -F "step_$step" >/dev/null || die "there is no step '$step'; there are ${steps[*]}"
done
copy_sources
for step in "${wanted[@]}"; do
  echo "== $step"
  ("step_$step")
done
echo "Passed: ${wanted[*]}"
