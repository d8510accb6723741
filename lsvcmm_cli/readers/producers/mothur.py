"""mothur's .shared files: a row per label and sample, with the label's own number of OTUs."""

from dataclasses import replace

from lsvcmm_cli.errors import DataError, listing, suggestion
from lsvcmm_cli.readers.containers.headings import key
from lsvcmm_cli.readers.containers.rows import BREAK, Document, Row


def is_shared(document: Document) -> bool:
    return any(map(_is_header, document.rows[:10]))


def one_label(document: Document, label: str | None) -> Document:
    """The rows of one label, as a plain table with samples in rows."""
    by_label: dict[str, list[Row]] = {}
    headers: dict[str, Row] = {}
    header = None
    for row in document.rows:
        if _is_header(row):
            header = row
        elif header and not (row.is_comment and row.width < 4):
            name = row.packed.partition(BREAK)[0].strip()
            by_label.setdefault(name, []).append(row)
            headers.setdefault(name, header)
    if not by_label:
        raise DataError(f"{document.source} has a header and no rows of data. Check the step that wrote it.")
    if label is None and len(by_label) > 1:
        raise DataError(
            f"{document.source} holds a table for each of the labels {listing(by_label, 20)}. Choose one with --label."
        )
    label = next(iter(by_label)) if label is None else label
    if label not in by_label:
        raise DataError(f"{document.source} has no label {label!r}. {suggestion(label, by_label)}")

    rows, sizes = [], set()
    for row in by_label[label]:
        _, sample, size, counts = [*row.packed.rstrip(BREAK + " ").split(BREAK, 3), "", "", ""][:4]
        found = counts.count(BREAK) + bool(counts)
        if size.strip().removesuffix(".0") != str(found):
            raise DataError(
                f"Line {row.line:,} of {document.source} has {found:,} counts, but its numOtus is {size!r}. "
                "The file is truncated or was edited: copy it again, or correct numOtus."
            )
        rows.append(Row(row.line, sample + BREAK + counts))
        sizes.add(found)
    otus = list(filter(None, headers[label].cells()[3:]))
    if len(by_label) > 1:
        otus = otus[: max(sizes)]  # one header serves every label, and names the OTUs of the finest
    header = Row(headers[label].line, BREAK.join(["sample", *otus]))
    return replace(document, rows=[header, *rows], format=f"a mothur shared file, label {label!r}")


def _is_header(row: Row) -> bool:
    return [key(cell) for cell in row.packed.split(BREAK, 3)[:3]] == ["label", "group", "numotus"]
