#!/usr/bin/env bash
# capture.sh EXAMPLE N1N2 runs examples/capture on captures that the command line writes.
. "$(dirname "${BASH_SOURCE[0]}")/common.sh"

example=$1 n1n2=$2
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT
cd "$scratch"

# ends_with STATUS TEXT FILE
ends_with() {
  local output status=0
  output=$("$example" "$3" 2>&1) || status=$?
  [[ $status == "$1" && $output == *"$2"* ]] || die "$3 gave status $status and"$'\n'"$output"
}

quietly "$n1n2" sim activate-first --pcap run.pcap
"$n1n2" decode -f summary run.pcap >summary
gzip -k run.pcap
ends_with 0 " $(grep -c ' InitialUEMessage' summary) ngap InitialUEMessage"$'\n' run.pcap
ends_with 0 $'\n'"$(wc -l <summary) decoded, 0 failed" run.pcap.gz

quietly "$n1n2" encode -p ngap --pcap bad.pcap '[
  {"message": "NGResetAcknowledge", "value": {}},
  {"message": "NGSetupFailure", "value": {"extras": {"missing": [15]}}}]'
ends_with 1 "frame 2: NGSetupFailure.cause: a mandatory IE is missing" bad.pcap

head -c -1 run.pcap >cut.pcap
ends_with 0 "cut short" cut.pcap
ends_with 2 "not a pcap" summary
ends_with 2 "absent.pcap: No such file" absent.pcap
