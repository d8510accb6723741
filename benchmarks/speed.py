"""Time whole `lsvcmm` processes, and the R package beside them where it is installed.

python benchmarks/speed.py [--tomkovich DIR] [--repeats N] [--update-docs]
"""

import argparse
import os
import re
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from tables import SHARED, markdown, publish

import lsvcmm_cli

RECORDED_R_SECONDS = 100
TOMKOVICH_FEATURES = 368


def timed(*arguments, **variables):
    """Wall seconds, CPU seconds and peak MB of one process."""
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    command = ["/usr/bin/time", "-f", "%U %S %M", sys.executable, "-m", "lsvcmm_cli", *map(str, arguments)]
    start = time.perf_counter()
    done = subprocess.run(command, env=environment | variables, capture_output=True, text=True)
    wall = time.perf_counter() - start
    if done.returncode:
        raise SystemExit(done.stderr)
    user, system, kilobytes = map(float, done.stderr.split()[-3:])
    return wall, user + system, kilobytes / 1000


def write_counts(folder, features, subjects):
    """Ten visits each. Every feature passes the filter, and one in twenty differs between the groups."""
    rng = np.random.default_rng(0)
    subject, week = np.divmod(np.arange(subjects * 10), 10)
    group, sex = rng.permutation(subjects)[subject] % 2, rng.permutation(subjects)[subject] % 2
    samples = pd.Index([f"S{index}" for index in range(len(subject))], name="sample")
    logs = rng.normal(0, 1.5, (features, 1)).clip(-3, None) + rng.normal(size=(features, subjects))[:, subject]
    logs += rng.normal(size=logs.shape)
    logs[::20] += 1.5 * group * (week > 4)
    table, metadata = (folder / f"{name}_{features}_{subjects}.tsv" for name in ("table", "metadata"))
    pd.DataFrame(rng.poisson(np.exp(logs)), [f"F{index}" for index in range(features)], samples).to_csv(table, sep="\t")
    pd.DataFrame({"subject": subject, "week": week, "group": group, "sex": sex}, samples).to_csv(metadata, sep="\t")
    return table, metadata, "--formula", "~ group + sex"


def r_seconds(table, metadata, folder):
    """CPU seconds per OTU, or None without the R package."""
    probe = ["Rscript", "-e", "library(LSVCMM)"]
    if not shutil.which("Rscript") or subprocess.run(probe, capture_output=True).returncode:
        return None
    options = {"subject": "mouse_id", "time": "day", "inference": "none", "bandwidth": 0.2}
    data = lsvcmm_cli.fit(table, metadata, "~ vendor", **options).observations
    vendor = data.groups[1]
    columns = {"subject": data.subject, "time": data.time}
    columns |= {f"x_{level}": (vendor == level).astype(int) for level in range(1, vendor.max() + 1)}
    columns |= {f"y_{row}": data.values[row] for row in np.linspace(0, len(data.values) - 1, 3).astype(int)}
    pd.DataFrame(columns).to_csv(folder / "r.tsv", sep="\t", index=False)
    script = ["Rscript", Path(__file__).with_name("r_baseline.R"), folder / "r.tsv"]
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    output = subprocess.run(script, env=one_thread, capture_output=True, text=True, check=True).stdout
    return float(re.search(r"seconds_per_feature (\S+)", output)[1])


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--tomkovich", type=Path, default=SHARED / "studies/tomkovich")
    parser.add_argument("--repeats", type=int, default=3)
    parser.add_argument("--update-docs", action="store_true")
    arguments = parser.parse_args()
    rows, notes = [], []

    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)

        def run(command, threads=2):
            return timed("fit", *command, "--threads", threads, "-o", folder / "out")

        def measure(label, *command):
            return record(label, [run(command) for _ in range(arguments.repeats)])

        def record(label, runs):
            wall, cpu, memory = map(statistics.median, zip(*runs, strict=True))
            rows.append([label, f"{wall:.1f}", f"{cpu:.1f}", f"{memory:,.0f}", ""])
            print(rows[-1], flush=True)
            return np.array([wall, memory])

        def remark(text):
            rows[-1][-1] = text

        tiny = ("fit", *write_counts(folder, 20, 20), "-o", folder / "out")
        cold, warm = (timed(*tiny, NUMBA_CACHE_DIR=str(folder / "cache"))[0] for _ in range(2))
        timed(*tiny), timed(*tiny, "--inference", "bootstrap")
        help_seconds = statistics.median(timed("--help")[0] for _ in range(9))
        notes.append(f"The first run compiles for {cold - warm:.1f} s. `--help` takes {help_seconds:.2f} s.")

        if arguments.tomkovich.is_dir():
            files = arguments.tomkovich / "vendors.subsample.shared", arguments.tomkovich / "processed_metadata.tsv"
            study = (*files, "--formula", "~ vendor", "--subject", "mouse_id", "--time", "day")
            side_by_side = r_seconds(*files, folder)
            notes.append(f"R's recorded time is {RECORDED_R_SECONDS} CPU seconds per OTU.")
            notes.append(
                f"Timed side by side, on three OTUs, it took {side_by_side:.0f}."
                if side_by_side
                else "The R package is not installed, so it was not timed."
            )
            same_work = ("--bandwidth", 0.2, "--inference", "bootstrap")
            for label, options in (("the same work as R", same_work), ("default analysis", ())):
                wall = measure(f"Tomkovich, {label}", *study, *options)[0]
                rate = TOMKOVICH_FEATURES / (2 * wall)
                beside = f", {side_by_side * rate:,.0f}× side by side" if side_by_side else ""
                remark(f"{RECORDED_R_SECONDS * rate:,.0f}× R per core as recorded{beside}")
        else:
            notes.append("The Tomkovich study was not found, so its runs are missing.")

        large = write_counts(folder, 10_000, 200)
        # In turn, so that a drift in the machine's speed falls on both alike.
        two, one = zip(*[(run(large), run(large, threads=1)) for _ in range(arguments.repeats)], strict=True)
        both = record("10,000 features × 2,000 samples", two)
        remark(f"two threads are {record('the same, one thread', one)[0] / both[0]:.2f}× as fast")
        base = measure("1,000 features × 2,000 samples", *write_counts(folder, 1000, 200))
        remark("ten times the features: {:.1f}× the time, {:.1f}× the memory".format(*both / base))
        more = measure("1,000 features × 20,000 samples", *write_counts(folder, 1000, 2000))
        remark("ten times the subjects: {:.1f}× the time, {:.1f}× the memory".format(*more / base))

    table = pd.DataFrame(rows, columns=["Run", "Wall s", "CPU s", "Peak MB", "Comparison"])
    publish("performance.md", "speed", markdown(table) + "\n\n" + " ".join(notes), arguments.update_docs)


if __name__ == "__main__":
    main()
