"""The user's own words in place of the names that an evidence table's translation to BUGS made up."""

import re
from collections.abc import Mapping
from functools import cache
from typing import Any, TypeAlias, TypeVar

# Words for each generated node and variable, such as "prevalence in Smith 2019" for prob[9].
Glossary: TypeAlias = Mapping[str, str]
Json = TypeVar("Json")

NAME = re.compile(r"(?<![\w.])[A-Za-z](?:[\w.]*\w)?(?:\[[\d:,]*\])?")
# A name with any indices, levels among them.
NODE = re.compile(r"""(?<![\w.])[A-Za-z](?:[\w.]*\w)?(?:\[(?:"(?:[^"\\]|\\.)*+"|[^]["])*+\])?""")


def renamed(text: str, glossary: Glossary) -> str:
    """The text with words for each generated name. A name that is one plain word could be prose, and is left."""

    def words(name: re.Match[str]) -> str:
        return name[0] if name[0].isalnum() else glossary.get(name[0], name[0])

    return NODE.sub(lambda node: words(node) if node[0] in glossary else NAME.sub(words, node[0]), text)


def renamed_throughout(value: Json, glossary: Glossary) -> Json:
    """A copy of nested lists and dicts, with every key and text renamed."""
    rename = cache(lambda text: renamed(text, glossary))

    def walk(part: Any) -> Any:
        if isinstance(part, dict):
            return {rename(key): walk(entry) for key, entry in part.items()}
        if isinstance(part, list):
            return list(map(walk, part))
        return rename(part) if isinstance(part, str) else part

    return walk(value)
