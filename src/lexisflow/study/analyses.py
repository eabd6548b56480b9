"""`analyses`: what the settings of all types share, and how a type's own are chosen."""

from contextlib import suppress
from typing import Annotated, Any

from pydantic import Field, GetCoreSchemaHandler, GetJsonSchemaHandler
from pydantic_core import core_schema

from lexisflow.core.errors import LexisflowError, nearest, suggest
from lexisflow.study.analysis_types import analysis_type, type_names
from lexisflow.study.definitions import Definitions
from lexisflow.study.fields import Kind, Section
from lexisflow.study.sections.selections import Lookup


class Analysis(Section):
    """The settings of an analysis. What they say that it reads decides when it reruns.

    A type's `Settings` extend this with its keys, each a pydantic field with a docstring under it.
    """

    type: str
    level: Annotated[float, Field(gt=0, lt=1)] = 0.95
    """The confidence level."""

    def table_read(self) -> str | None:
        """The table that it reads.

        Returns
        -------
        str or None
            The table's name in the study. By default it reads none.
        """
        return None

    def sources_read(self) -> dict[str, list[tuple[str, Kind]]]:
        """The columns that it reads straight from sources.

        Returns
        -------
        dict
            By source, each column's name and how it is read: `"number"`, `"text"` or `"date"`.
        """
        return {}

    def source_of_cases(self) -> str | None:
        """The source, among `sources_read`, of which it takes each row as a case.

        Returns
        -------
        str or None
            None by default. For a release, that source's ids are read too, to count its persons.
        """
        return None

    def reads_cohort(self) -> bool:
        """Whether it reads each person's follow-up, and so has a `part`.

        Returns
        -------
        bool
            False by default.
        """
        return False

    def records_read(self) -> dict[str, Lookup]:
        """The records that its `part` gets from `follow_up.records`, if it `reads_cohort`.

        They are read for this analysis alone, so changing them reruns nothing else.

        Returns
        -------
        dict
            By its key in the settings, each choice of records. By default there are none.
        """
        return {}

    def part_reads_sources(self) -> bool:
        """Whether its `part` needs the sources too, and so takes `inputs` as a third argument.

        Returns
        -------
        bool
            False by default. If true, each shard's persons are followed again for this analysis.
        """
        return False

    def supports_weights(self) -> bool:
        """Whether it may run under a `design` with `weights` or `match`.

        It must then weight its estimates, or say that it does not. Tables are never weighted:
        `follow_up.lexis` gives the weights and the clusters.

        Returns
        -------
        bool
            False by default, so that no unweighted estimate passes for an adjusted one.
        """
        return False

    def weights_its_table(self) -> bool:
        """Whether it has a `part` under such a design, though it otherwise only reads a table.

        Returns
        -------
        bool
            False by default. If true, the `study` of the follow-up has that table.
        """
        return False

    def checks_its_table(self) -> bool:
        """Whether it may call `check_middles` or `check_entry_day` of its `inputs`.

        Those need sums that the table lacks, and the persons are tabulated again for them.

        Returns
        -------
        bool
            By default true for another package's type, and false for lexisflow's own.
        """
        return analysis_type(self.type).package is not None

    def check(self, key: str, study: Definitions) -> None:
        """Raise a ValueError if these settings do not fit the rest of the study.

        Parameters
        ----------
        key
            Its place in the study file, such as `analyses.effect`. Begin a message with it.
        study
            The study's sources, cohort, events, drugs, covariates and tables.
        """
        for source in self.sources_read():
            study.require_source(key, source)
        if (table := self.table_read()) is not None and table not in study.tables:
            raise ValueError(f"{key}: There is no table '{table}'. {suggest(table, study.tables)}")
        if self.reads_cohort() and study.cohort is None:
            raise ValueError(f"{key}: This analysis follows persons. Add a `cohort`.")


def settings_class(name: str) -> type[Analysis]:
    """The schema of one type of analysis."""
    kind = analysis_type(name)
    settings = kind.load(kind.settings_module, "Settings", "reduce").Settings
    if not (isinstance(settings, type) and issubclass(settings, Analysis)):
        raise kind.fault("Its `Settings` do not extend lexisflow.analyses.Analysis")
    return settings


def parse_analysis(given: object) -> Analysis:
    """The settings of an entry under `analyses`."""
    if isinstance(given, Analysis):
        return given
    if not isinstance(given, dict) or "type" not in given:
        if isinstance(given, dict) and (near := nearest("type", map(str, given))):
            raise ValueError(f"The key '{near}' is unknown. {suggest(near, ['type'])}")
        raise ValueError(f"An analysis needs a `type` among its keys. {suggest('', type_names())}")
    settings = settings_class(str(given["type"])).model_validate(given)
    if settings.reads_cohort() and (kind := analysis_type(settings.type)).package:
        kind.load(kind.run_module, "part")
    return settings


class _ByType:
    """Picks the schema by `type`, and so builds only those that a study uses."""

    def __get_pydantic_core_schema__(self, source: Any, handler: GetCoreSchemaHandler) -> Any:
        dump = core_schema.plain_serializer_function_ser_schema(lambda item: item.model_dump())
        return core_schema.no_info_plain_validator_function(parse_analysis, serialization=dump)

    def __get_pydantic_json_schema__(self, schema: Any, handler: GetJsonSchemaHandler) -> Any:
        classes = []
        for name in type_names():
            # Another package's fault is an error only in a study that uses its type.
            with suppress(LexisflowError):
                classes.append(settings_class(name))
        for settings in classes:
            settings.model_rebuild()
        return handler(
            core_schema.union_schema([each.__pydantic_core_schema__ for each in classes])
        )


AnyAnalysis = Annotated[Analysis, _ByType()]
