"""The versions of a scenario file, and what keeps a stored file flying as it did.

Version 2 differs from 1 in one way: the shipped `-flight` scenarios ask their filters to learn. So
a file of version 1, or one that gives no version, inherits them as they were, without learning.
"""

from typing import Any

VERSIONS = (1, 2)
WITHOUT_LEARNING = {"dro_a_filter.learning": False, "filter.learning": False}
_LEARNING_SINCE_VERSION_2 = ("near-flight", "far-flight", "nrho-flight", "halo-flight")


def undo_version_2(shipped: dict[str, Any]) -> None:
    """Put the keys of a shipped scenario back as they were at version 1."""
    if shipped["name"] in _LEARNING_SINCE_VERSION_2:
        shipped["version"] = 1
        shipped["dro_a_filter"]["learning"] = shipped["filter"]["learning"] = False
