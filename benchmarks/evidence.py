"""Measure the answers on planted real counts, and accuracy and calibration in simulations.

python benchmarks/evidence.py [PART ...] [--studies DIR] [--peers FILE] [--published FILE] [--scale X] [--update-docs]
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import accuracy
import calibration
import community
import planted
import random_designs
from tables import SHARED

PARTS = {
    "planted": planted.run,
    "small": planted.run_small,
    "designs": random_designs.run,
    "community": community.run,
    "power": community.run_power,
    "calibration": calibration.run,
    "bootstrap": calibration.run_bootstrap,
    "covariance": calibration.run_covariance,
    "accuracy": accuracy.run,
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"{', '.join(PARTS)}; all if omitted")
    parser.add_argument("--studies", type=Path, default=SHARED / "studies", help="holds tomkovich, ecam and turnbaugh")
    parser.add_argument("--peers", type=Path, default=SHARED / "reference/peers.tsv")
    parser.add_argument("--published", type=Path, default=SHARED / "reference/published_simulations.tsv")
    parser.add_argument("--scale", type=float, default=1, help="multiplies the number of simulated studies")
    parser.add_argument("--update-docs", action="store_true")
    arguments = parser.parse_args()
    if unknown := set(arguments.parts) - set(PARTS):
        parser.error(f"no such part: {unknown}")
    with ProcessPoolExecutor(mp_context=multiprocessing.get_context("spawn")) as pool:
        for part in arguments.parts or PARTS:
            PARTS[part](pool, arguments)


if __name__ == "__main__":
    main()
