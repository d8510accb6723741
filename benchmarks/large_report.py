"""The size of a large study's report, and how long it takes to open and to answer a search in Chromium.

python benchmarks/large_report.py [FEATURES]
"""

import shutil
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
from playwright.sync_api import sync_playwright
from tables import FIXED_TUNING

import lsvcmm_cli
from lsvcmm_cli.commands.main import main

SUBJECTS, VISITS = 200, 10


def study(features):
    """A tenth of the features differ late. Their IDs are DNA sequences, which take the most room."""
    rng = np.random.default_rng(0)
    subject, visit = np.divmod(np.arange(SUBJECTS * VISITS), VISITS)
    sheet = pd.DataFrame({"subject": subject, "time": visit, "group": np.where(subject % 2, "B", "A")}).add_prefix(
        "S", axis=0
    )
    effects = np.outer((np.arange(features) % 10 == 0) * rng.choice([-1.5, 1.5], features), (subject % 2) * (visit > 4))
    counts = rng.poisson(np.exp(rng.normal(0, 1.5, (features, 1)).clip(-1) + rng.normal(1, 1, effects.shape) + effects))
    ids = ["".join(letters) for letters in rng.choice(list("ACGT"), (features, 250))]
    lineages = [
        f"k__Bacteria;p__Phylum{row % 9};f__Family{row % 180};g__Genus{row % 900};s__species{row}"
        for row in range(features)
    ]
    return pd.DataFrame(counts, ids, sheet.index), sheet, pd.DataFrame({"Taxon": lineages}, ids)


def seconds(action):
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


def run(features, folder):
    table, sheet, taxonomy = study(features)
    results = lsvcmm_cli.fit(table, sheet, "~ group", taxonomy=taxonomy, threads=2, **FIXED_TUNING)
    lsvcmm_cli.write_results(results, folder)
    main(["report", str(folder)])
    path = folder / "report.html"
    print(f"{len(results.significant):,} findings among {features:,} features: {path.stat().st_size / 1e6:.1f} MB")
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page(offline=True)
        print(f"Opening: {seconds(lambda: page.goto(path.as_uri())):.2f} s")
        for words in ("g", "genus17", "species9 phylum0"):
            # A screenshot waits for the page to be drawn.
            took = seconds(lambda words=words: (page.fill("#search", words), page.screenshot()))
            print(f"Searching for {words!r}: {took:.2f} s")


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        run(int(sys.argv[1]) if sys.argv[1:] else 10_000, Path(scratch))
