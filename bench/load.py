"""Runs `n1n2 load` against `n1n2 serve` on the loopback, and follows the memory of both.

Other arguments go to `n1n2 load`.
"""

import argparse
import json
import re
import subprocess
import sys
import urllib.request
from pathlib import Path


def resident_megabytes(process: subprocess.Popen[str]) -> str:
    found = re.search(r"VmRSS:\s*(\d+)", Path(f"/proc/{process.pid}/status").read_text())
    return f"{int(found[1]) * 1024 / 1e6:.0f}" if found else "-"


def follow(load: subprocess.Popen[str], serve: subprocess.Popen[str], ues: int) -> None:
    """Prints a line when the last arrivals of each round come."""
    assert load.stderr
    print(f"{'Round':>5} {'Seconds':>8} {'serve MB':>9} {'load MB':>8}", flush=True)
    shown = 0
    for line in load.stderr:
        if not line.startswith("{"):
            sys.stderr.write(line)
            continue
        progress = json.loads(line)
        if (number := (progress["arrivals"] + ues // 50) // ues) > shown:
            shown = number
            sizes = f"{resident_megabytes(serve):>9} {resident_megabytes(load):>8}"
            print(f"{number:5} {progress['seconds']:8.1f} {sizes}", flush=True)


def print_threads(url: str) -> None:
    with urllib.request.build_opener(urllib.request.ProxyHandler({})).open(url) as answer:
        metrics = answer.read().decode()
    times = re.findall(r'n1n2_thread_cpu_seconds_total\{thread="(\w+)"\} (\S+)', metrics)
    print("Processor seconds of serve:", ", ".join(f"{name} {float(s):.1f}" for name, s in times))


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__, allow_abbrev=False)
    parser.add_argument("--program", default="build/bin/n1n2")
    parser.add_argument("--ues", type=int, default=100_000)
    parser.add_argument("--rounds", default="10")
    parser.add_argument("--rate", default="3000")
    options, others = parser.parse_known_args()

    host = [options.program, "serve", "--listen", "127.0.0.1:0", "--metrics", "127.0.0.1:0"]
    with subprocess.Popen(
        host, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL, text=True
    ) as serve:
        try:
            assert serve.stdout
            amf = serve.stdout.readline().split()[2].rstrip(",")
            metrics = serve.stdout.readline().split()[2]
            command = [options.program, "load", "--amf", amf, "--ues", str(options.ues)]
            command += ["--rounds", options.rounds, "--rate", options.rate, "--progress", "json"]
            with subprocess.Popen(command + others, stderr=subprocess.PIPE, text=True) as load:
                follow(load, serve, options.ues)
            print_threads(metrics)
            return load.returncode
        finally:
            serve.terminate()


if __name__ == "__main__":
    sys.exit(main())
