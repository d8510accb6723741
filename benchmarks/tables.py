"""Put a benchmark's figures into the docs, between `<!-- name -->` and `<!-- end -->`."""

import re
from pathlib import Path

import pandas as pd

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
SHARED = ROOT.parent / "shared"
# Tests, bands and findings do not depend on the sparse curve, so its search may be skipped.
FIXED_TUNING = {"lambda_": 0.1, "bandwidth": 0.3, "anchor": 0.1}


def averaged(rows, keys):
    """The means by those keys, as text."""
    means = pd.DataFrame(rows).groupby(keys, sort=False).mean()
    return means.map(lambda value: "" if pd.isna(value) else f"{value:.3f}").reset_index()


def markdown(frame):
    rows = [list(frame.columns), ["---"] * frame.shape[1], *frame.to_numpy().tolist()]
    return "\n".join("| " + " | ".join(map(str, row)) + " |" for row in rows)


def publish(page, name, text, update):
    print(f"\n{text}", flush=True)
    if update:
        path = DOCS / page
        pattern = rf"(?s)(?<=<!-- {name} -->\n).*?(?=<!-- end -->)"
        content, found = re.subn(pattern, lambda _: f"\n{text}\n\n", path.read_text(), count=1)
        if not found:
            raise SystemExit(f"{path} needs a place marked <!-- {name} -->.")
        path.write_text(content)
