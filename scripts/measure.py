"""Runs a command, and prints its CPU time and peak memory as JSON. Run by `make table2`."""

import json
import resource
import subprocess
import sys


def main() -> int:
    status = subprocess.run(sys.argv[1:], stdout=subprocess.DEVNULL).returncode
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    peak_bytes = usage.ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    seconds = round(usage.ru_utime + usage.ru_stime, 2)
    print(json.dumps({"process_cpu_seconds": seconds, "peak_memory_mb": round(peak_bytes / 1e6)}))
    return status


if __name__ == "__main__":
    sys.exit(main())
