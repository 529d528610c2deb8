"""A call from Python against the first of its process, and a report against its sweep."""

import os
import subprocess
import sys
import tempfile
import time

from benchmarks.sweep import timed_sweep


def seconds(call):
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def main():
    with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
        sweep, _ = timed_sweep(folder)
        command = [sys.executable, "-m", "qspe", "report", "--store", f"{folder}/store"]
        report = seconds(
            lambda: subprocess.run([*command, "--out", f"{folder}/r.html"], check=True)
        )
        print(f"Report against the sweep: {report / sweep:.2f} ({report:.0f} s, {sweep:.0f} s)")

        os.environ["PREFECT_HOME"] = folder
        import qspe

        config = {"device": {"virtual": "grid"}, "simulation": {"grid": [1, 2]}}
        first, *later = (
            seconds(lambda: qspe.sweep(config, store=f"{folder}/one")) for _ in range(4)
        )
        later = sorted(later)[1]
        print(f"A later call for one pair against the first: {later / first:.2f} ({later:.1f} s)")


if __name__ == "__main__":
    main()
