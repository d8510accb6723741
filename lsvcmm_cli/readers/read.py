"""Read the tables and the metadata together, since each shows where the other's sample IDs are."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import pandas as pd

from lsvcmm_cli.errors import DataError, UsageError, counted
from lsvcmm_cli.inputs import FeatureTable, Inputs, Metadata
from lsvcmm_cli.log import Log
from lsvcmm_cli.options.plan import (
    ReadingPlan,
)
from lsvcmm_cli.readers import choice, mismatches
from lsvcmm_cli.readers.containers.frames import checksum_of
from lsvcmm_cli.readers.containers.headings import key
from lsvcmm_cli.readers.containers.numbers import is_number
from lsvcmm_cli.readers.containers.parts import SHEET, Holder, Part
from lsvcmm_cli.readers.general import NoOverlapError, SwappedError
from lsvcmm_cli.readers.invariants import checked
from lsvcmm_cli.readers.joined_sheets import SURE_SAMPLE_ID, joined_sheets
from lsvcmm_cli.readers.keyed import KeyedRows
from lsvcmm_cli.readers.matching import Expected
from lsvcmm_cli.readers.mentions import unused_rows
from lsvcmm_cli.readers.metadata import metadata_of
from lsvcmm_cli.readers.profile import Profile, Request
from lsvcmm_cli.readers.recognition import read_profile, read_with_design
from lsvcmm_cli.readers.runs import joined_runs
from lsvcmm_cli.readers.sample_names import SamplePattern
from lsvcmm_cli.readers.sheets import tidied
from lsvcmm_cli.readers.sources import Sources, TableContent
from lsvcmm_cli.readers.taxonomy import at_bare_rank, given_taxonomy, lineage_frame, neighbouring_taxonomy
from lsvcmm_cli.readers.tree import read_tree, tree_of_phylo


@dataclass(frozen=True)
class _Run:
    """One table as its file has it. `renaming` has the metadata's ID for each sample that it spells otherwise."""

    holder: Holder
    profile: Profile
    renaming: dict[str, str]

    @property
    def names(self) -> dict[str, str]:
        """Each sample's name in the table, by its ID."""
        return {self.renaming.get(name, name): name for name in self.profile.table.samples if name}


def split_in_memory(options: Mapping[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """The Python API's options, as those that are settings and the data frames that `read_inputs` takes itself."""
    settings, in_memory = dict(options), {}
    if isinstance(options.get("taxonomy"), pd.DataFrame | pd.Series):
        in_memory["taxonomy"] = settings.pop("taxonomy")
    for name in ("more_tables", "more_metadata"):
        items = list(given) if isinstance(given := options.get(name), list | tuple) else [given]
        if not all(isinstance(item, str | os.PathLike | None) for item in items):
            in_memory[name], settings[name] = items, ()
    return settings, in_memory


def read_inputs(
    table: Any,
    metadata: Any,
    reading: ReadingPlan,
    log: Log,
    taxonomy: pd.DataFrame | pd.Series | None = None,
    more_tables: Sequence[Any] = (),
    more_metadata: Sequence[Any] = (),
) -> Inputs:
    """Every sample of each input, in file order. Each is a path or a data frame; a table may be a biom.Table.

    `metadata` may be None where the table carries its own. The last three stand in for the plan's files of those names.
    """
    sources = Sources(reading, log)
    taxonomy = lineage_frame(taxonomy) if isinstance(taxonomy, pd.Series) else taxonomy
    given = {
        **_numbered("table", table, more_tables or reading.more_tables),
        **_numbered("metadata", metadata, more_metadata or reading.more_metadata),
        "taxonomy": (reading.taxonomy or None) if taxonomy is None else taxonomy,
    }
    holders = {
        role: sources.open(file, role.replace("_", " ") if "_" in role else f"the {role}", is_table="table" in role)
        for role, file in given.items()
        if file is not None or role == "table"
    }
    try:
        return _Reading(sources, holders, reading, log).inputs()
    finally:
        sources.warn_of_unread_sheets()


def _numbered(role: str, first: Any, more: Sequence[Any]) -> dict[str, Any]:
    return {role: first} | {f"{role}_{number}": file for number, file in enumerate(more, 2)}


class _Reading:
    def __init__(self, sources: Sources, holders: dict[str, Holder], reading: ReadingPlan, log: Log) -> None:
        self._sources, self._holders, self._reading, self._log = sources, holders, reading, log
        self._pattern = SamplePattern(reading.sample_pattern) if reading.sample_pattern else None
        # The sheets that the options name, with the main one first if there is one, and those inside the tables.
        self._sheets: list[KeyedRows] = []
        self._carried: list[KeyedRows] = []
        self._has_main = False

    def inputs(self) -> Inputs:
        reading, log, holders = self._reading, self._log, self._holders
        runs = self._runs()
        sheet = self._metadata(runs)
        cells = sheet.cells
        used = set(cells.index).difference(cells.index[unused_rows(list(cells), cells.to_numpy(), reading.design)])
        tables = [self._table(run, used) for run in runs]
        table, sheet = joined_runs(tables, sheet, reading, log)
        mismatches.warn_of_near_misses(table, sheet, log)
        if "taxonomy" in holders:
            table = replace(table, taxonomy=given_taxonomy(holders["taxonomy"], table, log))

        own_tables = dict(zip(self._of_role("table"), tables, strict=True))
        checksums = {
            role: holder.checksum or _checksum(own_tables.get(role, holder)) for role, holder in holders.items()
        }
        paths = {role: holder.source for role, holder in holders.items()}
        if "metadata" not in holders:
            checksums["metadata"], paths["metadata"] = checksum_of(list(cells), cells.to_numpy().tolist()), sheet.source
        tree = None
        if reading.tree:
            tree, checksums["tree"] = read_tree(reading.tree, reading.encoding, log)
            paths["tree"] = reading.tree
        elif reading.community and (phylo := runs[0].profile.phylo):
            tree = tree_of_phylo(phylo, runs[0].holder.source, log)
        return Inputs(at_bare_rank(table, reading.filters.rank, log), sheet, checksums, paths, tree)

    def _of_role(self, role: str) -> dict[str, Holder]:
        return {numbered: holder for numbered, holder in self._holders.items() if numbered.partition("_")[0] == role}

    def _runs(self) -> list[_Run]:
        reading, files, given = self._reading, list(self._of_role("table").values()), self._of_role("metadata")
        mismatches.refuse_repeated_files(files)
        if given.get("metadata") is files[0]:
            del given["metadata"]  # the table's file, named twice
        options: list[tuple[Holder, list[Part]]] = []
        for holder in files:
            holder, named = choice.narrowed(holder, reading, self._log, is_first=not options)
            options.append((holder, [named] if named else choice.possible_tables(holder, reading)))
            if options[-1][1][0].is_study:
                choice.chosen_table(*options[-1], Expected(), takes_first=False)

        def axes(holder: Holder) -> list[list[str]]:
            return [axis for each in options if len(holder.parts) > 1 for axis in choice.axes_of(*each)]

        is_apart = "metadata" in given
        if is_apart:
            self._sheets = self._sources.sheets(main := given.pop("metadata"), [], axes(main))
        for holder, tables in () if is_apart else options:
            if not (tables[0].is_study and tables[0].content.sample_data) or reading.sheet:
                self._sheets += self._sources.sheets(holder, [], axes(holder), tables)
        self._has_main = bool(self._sheets)
        for holder in given.values():
            self._sheets += self._sources.sheets(holder, self._sheets, axes(holder))
        return [self._run(holder, tables, is_apart and holder.kind == SHEET) for holder, tables in options]

    def _run(self, holder: Holder, tables: list[Part], takes_first: bool) -> _Run:
        expected = self._expected()
        content = self._sources.table(holder, choice.chosen_table(holder, tables, expected, takes_first=takes_first))
        profile = None if self._has_main else self._with_sample_data(content)
        if profile and profile.sample_data:
            self._carried.append(tidied(profile.sample_data, self._reading, self._log))
            return _Run(holder, profile, {})
        try:
            profile = read_profile(content, Request(expected, self._reading, self._log))
        except NoOverlapError as error:
            raise self._no_overlap(holder.source, error.axes) from None
        except SwappedError:
            raise mismatches.swapped(self._sheets[0]) from None
        if profile.sample_data and self._sheets:
            self._log.notes.append(f"Used {self._sheets[0].source}, and not the sample data in {holder.source}.")
        return _Run(holder, profile, expected.renaming(profile.table.samples))

    def _with_sample_data(self, content: TableContent) -> Profile | None:
        """The table, if it can be read with no sheet and carries its own."""
        log = Log()
        profile: Profile | None
        try:
            profile = read_profile(content, Request(Expected(), self._reading, log))
        except NoOverlapError:
            log = Log()
            profile = read_with_design(content, Request(Expected(), self._reading, log))
        if not profile or not profile.sample_data:
            return None
        self._log.notes += log.notes
        self._log.records += log.records
        return profile

    def _stated(self, sheet: KeyedRows) -> int | None:
        """The column of sample IDs, where it is known."""
        if any(sheet is carried for carried in self._carried):
            return 0
        name = self._reading.id_column
        return sheet.position_of(name) if name and sheet is self._sheets[0] else None

    def _expected(self) -> Expected:
        """A further sheet may be of subjects, so only its columns that are named like the samples' count."""
        ids: list[set[str]] = []
        sure, names = [], set(SURE_SAMPLE_ID)
        for sheet in self._sheets:
            stated = self._stated(sheet)
            candidates = sheet.id_candidates if stated is None else {stated: set(sheet.column(stated)) - {""}}
            if stated is None and (self._pattern or sheet is not self._sheets[0]):
                candidates = {at: cells for at, cells in candidates.items() if key(sheet.names[at]) in names}
            else:
                names |= {key(sheet.names[at]) for at in candidates}
            ids += candidates.values()
            # A column of ages or row numbers would match too many numbered names.
            named = (stated, *sheet.named_id_columns)
            sure += [cells for at, cells in candidates.items() if at in named or not all(map(is_number, cells))]
        columns = frozenset(name.casefold() for sheet in self._sheets for name in sheet.names if name)
        is_numeric = bool(self._sheets) and self._sheets[0].is_numeric
        if not self._pattern:
            return Expected(ids, sure, columns, is_numeric)
        subjects = {cell for sheet in self._sheets for cell in sheet.column(sheet.first_column)}
        return Expected(ids, sure, columns, by_pattern=partial(self._pattern.samples_among, subjects=subjects))

    def _no_overlap(self, source: str, axes: dict[str, list[str]]) -> DataError | UsageError:
        if self._pattern:
            return self._pattern.misfit([name for names in axes.values() for name in names[:3]])
        if not (sheets := self._carried + self._sheets):
            return UsageError(
                f"{source} carries no named sample data. Give the METADATA file after it or, if the samples' names "
                "hold the design, --sample-pattern."
            )
        return mismatches.no_overlap(source, axes, sheets[0], self._stated(sheets[0]))

    def _metadata(self, runs: list[_Run]) -> Metadata:
        names = {sample: name for run in runs for sample, name in run.names.items()}
        samples, reading, log = set(names), self._reading, self._log
        if self._pattern:
            self._carried.insert(0, tidied(self._pattern.sheet(names, log), reading, log))
        sheets = self._carried + self._sheets
        for sheet in sheets:
            stated = self._stated(sheet)
            id_column = sheet.id_column(samples, log) if stated is None else stated
            if id_column is not None and samples & set(sheet.column(id_column)):
                break
            sheet.refuse_overlong(samples)
        else:
            raise self._no_overlap(runs[0].holder.source, {"samples": runs[0].profile.table.samples})
        sheet = joined_sheets(
            sheet, id_column, [other for other in sheets if other is not sheet], samples, reading.design, log
        )
        for run in runs:
            if run.names.keys().isdisjoint(sheet.column(id_column)):
                raise mismatches.no_overlap(run.holder.source, {"samples": list(run.names)}, sheet, id_column)
        return metadata_of(sheet, id_column, samples, reading, log)

    def _table(self, run: _Run, used: set[str]) -> FeatureTable:
        profile, renaming, log = run.profile, run.renaming, self._log
        table = checked(profile, lambda sample: renaming.get(sample, sample) in used, self._reading, log)
        log.notes.append(
            f"Read {table.source} as {profile.format}{f' from {profile.producer}' if profile.producer else ''}: "
            f"{counted(len(table.features), 'feature')} in {counted(len(table.samples), 'sample')}"
            f"{', with taxonomy' if table.taxonomy else ''}."
        )
        if renaming:
            ours, theirs = next(iter(renaming.items()))
            log.notes.append(
                f"Matched {counted(len(renaming), 'sample')} of {table.source} to the metadata despite a common prefix "
                f"or suffix, or R's make.names: {ours!r} is {theirs!r}."
            )
            table = replace(table, samples=[renaming.get(sample, sample) for sample in table.samples])
        if not table.taxonomy and "taxonomy" not in self._holders:
            table = replace(table, taxonomy=neighbouring_taxonomy(run.holder, table, log))
        return table


def _checksum(given: FeatureTable | Holder) -> str:
    """Of an input that is no file."""
    if isinstance(given, Holder):
        frame = given.parts[0].content
        return checksum_of(list(map(str, frame.columns)), frame.index.tolist(), frame.to_numpy().tolist())
    values = given.values
    return checksum_of(
        given.features, given.samples, values.data, values.indices.astype("int64"), values.indptr.astype("int64")
    )
