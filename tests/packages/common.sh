# What run.sh and installed.sh share. Each function stops the script if its check fails.
set -euo pipefail
shopt -s inherit_errexit

here=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
jobs=${JOBS:-$(getconf _NPROCESSORS_ONLN)}
export CMAKE_GENERATOR=${CMAKE_GENERATOR:-Ninja}

die() {
  echo "FAILED: $*" >&2
  exit 1
}

# Shows a command's output only if it fails.
quietly() {
  local output
  output=$("$@" 2>&1) || die "$*"$'\n'"$output"
}

# expect TEXT COMMAND...: it succeeds, and prints the text among the rest.
expect() {
  local output
  output=$("${@:2}" 2>&1) || die "${*:2}"$'\n'"$output"
  [[ $output == *"$1"* ]] || die "${*:2} printed"$'\n'"$output"$'\n'"and not"$'\n'"$1"
}

# build SOURCE BUILD [OPTION...]
build() {
  quietly cmake -S "$1" -B "$2" "${@:3}"
  quietly cmake --build "$2" --parallel "$jobs"
}

decodes() { expect "UE 7 had sessions {2,4,5,6}" "$1"; }

# The sessions stay active, and do not under the strategy that has the fault.
keeps_sessions() {
  expect $'gNB1 released {2,4,5,6}\nActive at gNB2: {1,2,3,4}' "$1"
  local output
  output=$("$1" naive) && die "$1 naive succeeded"
  [[ $output == *"Active at gNB2: {1,3}"* ]] || die "$1 naive printed $output"
}

# by_pkg_config COMPILER FILE PROGRAM MODULE...
by_pkg_config() {
  local flags standard=-std=c++20
  [[ $2 != *.c ]] || standard=-std=c11
  read -ra flags <<<"$(pkg-config --cflags --libs "${@:4}")"
  quietly "$1" "$standard" "$2" -o "$3" "${flags[@]}"
}

# decodes_from_c EXAMPLES FOLDER MODULE, and the same for keeps_sessions_from_c.
decodes_from_c() {
  by_pkg_config "${CC:-cc}" "$1/c/release_complete.c" "$2/decode-c" "$3"
  expect $'session 5 was active\nsession 6 was active' "$2/decode-c"
}

keeps_sessions_from_c() {
  by_pkg_config "${CC:-cc}" "$1/c/race.c" "$2/race-c" "$3"
  expect "active at gNB2: 1 2 3 4" "$2/race-c"
}
