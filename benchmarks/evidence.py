"""Measure the answers on planted real counts, and accuracy and calibration in simulations.

python benchmarks/evidence.py [PART ...] [--studies DIR] [--more-studies DIR] [--update-docs]; --help has the rest.
"""

import argparse
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import accuracy
import calibration
import community
import every_rank
import planted
import random_designs
import real_labels
from tables import SHARED

PARTS = {
    "labels": real_labels.run,
    "planted": planted.run,
    "small": planted.run_small,
    "designs": random_designs.run,
    "ranks": every_rank.run,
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
    parser.add_argument("--studies", type=Path, default=SHARED / "studies", help="holds the four public studies")
    parser.add_argument("--more-studies", type=Path, help="holds comparisons.tsv, and a folder for each of its studies")
    parser.add_argument("--peer-cache", type=Path, help="keeps the R peers' slow results from one run to the next")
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
