"""Put a benchmark's figures into the docs, between `<!-- name -->` and `<!-- end -->`."""

import re
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
DOCS = ROOT / "docs"
SHARED = ROOT.parent / "shared"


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
