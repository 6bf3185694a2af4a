"""Whether the words above a list call it data or start values."""

import re

from consilience.inputs.data.parts import Role

INITS = re.compile(
    r"(?<![a-z])(?:(?:inits?|ini|initials)(?![a-z])|(?:initial|start)[a-z]*[\s_-]*val|chain[\s_-]*[0-9])"
    r"|^\W*initial[a-z]*[\W0-9]*$",
    re.IGNORECASE,
)
DATA = re.compile(r"(?<![a-z])data(?:set)?(?![a-z])", re.IGNORECASE)
LONGEST = 200


def role_named(words: str) -> Role | None:
    """'Initial values for these data' is about start values, but 'Data and initial values' says neither."""
    inits, data = INITS.search(words[:LONGEST]), DATA.search(words[:LONGEST])
    if inits and data:
        return "inits" if inits.start() < data.start() and " for " in words[inits.start() : data.start()] else None
    return "inits" if inits else "data" if data else None


def role_of_name(name: str) -> Role | None:
    """Of a file or a sheet. OpenBUGS runs the words together, as in Ratsinits1, and 'data start' says neither."""
    role = role_named(re.sub(r"(?i)(?<=[a-z])(?=inits[\W_0-9]*$)|(?<=[a-z])(?=init[0-9]*$)", " ", name[:LONGEST]))
    return None if role == "data" and re.search(r"(?i)start|init(?!is)|chain|guess", name[:LONGEST]) else role
