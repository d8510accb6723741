"""What a column's name says of its part in the design. Only notes, warnings and ties rest on this."""

import re

_CLUSTER = re.compile(
    "(unique|home|mouse|animal|birth)?(cage|litter|family|household|tank|pen|dam|isolator)"
    "(id|no|nr|num|number|code|name|label|unique)*"
)
_SITE = re.compile(
    "(body|sample|sampling|specimen|biopsy|skin|gut)?"
    "(site|habitat|location|tissue|type|side|region|segment|compartment|niche|organ|fraction)"
)
_PERIOD = re.compile("(study|treatment|diet)?(period|phase|sequence|order)(id|no|num|number)?")
_BATCH = re.compile("(table|seq|sequencing|library)?(run|batch|plate|lane|flowcell)(id|no|num|number|name|date)?")
_ARM = re.compile("(study|trial|treatment)?(arm|treatment|intervention|allocation|placebo)(group)?")
_SEX = re.compile("(host|infant|child)?(sex|gender|male|female)")
_TRAIT = re.compile("(host)?(sex|gender|genotype|strain|breed|species|vendor|litter|birthdate|dateofbirth|dob)")


def names_a_cluster(column: str) -> bool:
    return _matches(_CLUSTER, column)


def names_kin(column: str) -> bool:
    """A cluster that, unlike a cage, holds both sexes as a rule."""
    return names_a_cluster(column) and bool(re.search("(?i)family|household|litter|dam", column))


def names_a_sex(column: str) -> bool:
    return _matches(_SEX, column)


def names_a_site(column: str) -> bool:
    return _matches(_SITE, column)


def names_a_period(column: str) -> bool:
    return _matches(_PERIOD, column)


def names_a_batch(column: str) -> bool:
    return _matches(_BATCH, column)


def names_an_arm(name: str) -> bool:
    return _matches(_ARM, name)


def names_a_trait(column: str) -> bool:
    """Something of which one individual cannot have two."""
    return _matches(_TRAIT, column)


def _matches(pattern: re.Pattern[str], column: str) -> bool:
    return pattern.fullmatch(re.sub(r"[\W\d_]", "", column.casefold())) is not None
