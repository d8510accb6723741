"""Bracken's combined output, which has a column of reads and one of fractions for each sample."""


def read_columns(header: list[str]) -> dict[int, str]:
    """The position and sample of each X_num column, if every one is paired with an X_frac."""
    reads = {position: name.removesuffix("_num") for position, name in enumerate(header) if name.endswith("_num")}
    fractions = {name.removesuffix("_frac") for name in header if name.endswith("_frac")}
    return reads if set(reads.values()) == fractions else {}
