"""Measure accuracy in the paper's simulations, and the calibration of both kinds of inference.

python benchmarks/evidence.py [accuracy] [calibration] [--published FILE] [--scale X] [--update-docs]
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import accuracy
import calibration
from tables import SHARED


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="accuracy, calibration, or both if omitted")
    parser.add_argument("--published", type=Path, default=SHARED / "reference/published_simulations.tsv")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of simulated studies")
    parser.add_argument("--update-docs", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - {"accuracy", "calibration"}:
        parser.error(f"no such part: {unknown}")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        if "accuracy" in arguments.parts or not arguments.parts:
            accuracy.run(pool, arguments)
        if "calibration" in arguments.parts or not arguments.parts:
            calibration.run(pool, arguments)


if __name__ == "__main__":
    main()
