"""What each column of an edge list means, from `columns`, from a header or from their number."""

import re
import unicodedata
from collections.abc import Callable, Sequence
from shlex import quote

from ..._errors import InputError
from .options import ENDS, EdgeOptions

Roles = list[str | None]

_SPELLINGS = {
    "source": "source src from sender origin orig node1 vertex1 id1 row ego fromactor",
    "target": "target tgt dst dest destination to receiver recipient node2 vertex2 id2 col column "
    "alter toactor",
    "layer": "layer slice snapshot relation",
    "weight": "weight weights wt value val count strength",
    "time": "time timestamp ts date datetime unixts unixtime",
    "source_layer": "sourcelayer layersource srclayer fromlayer layerfrom layer1",
    "target_layer": "targetlayer layertarget dstlayer tolayer layerto layer2",
}
_ROLES = {word: role for role, words in _SPELLINGS.items() for word in words.split()}
_ROLES |= {"w": "weight", "t": "time"}
_LETTERS = {"i": "source", "u": "source", "j": "target", "v": "target", "k": "layer", "l": "layer"}
# Columns that only identify or describe an edge, as Gephi, Cytoscape and yEd write them.
_NOTES = re.compile(r"(?i)(edge.?|su)?id|label|(shared )?name|description|url|selected|timeset")
_UNNAMED = {
    (2, False): "source,target",
    (3, False): "layer,source,target",
    (4, False): "layer,source,target,weight",
    (3, True): "source,target,time",
}
_LIKELY = {
    3: "source,target,time",
    4: "source,target,weight,time",
    5: "time,source,target,-,- for SocioPatterns, or "
    "source,source_layer,target,target_layer,weight for muxViz",
}
HINT = "Name the columns with --columns (columns=)"
BY_NAME = "Name the two ends with --columns NAME=source,NAME=target (columns=)"
_MOST_LISTED = 60  # columns in a message


def listed(names: Sequence[str]) -> str:
    """Return the names of columns for a message."""
    shown = ", ".join(repr(name[:80]) for name in names[:_MOST_LISTED])
    return shown + ", ..." * (len(names) > _MOST_LISTED)


def known_roles(names: Sequence[str]) -> Roles:
    """Return the role that each name in a header usually has."""
    keys = []
    for name in names:
        plain = unicodedata.normalize("NFKC", name[:100]).casefold().lstrip("([")
        key = re.sub(r"[(\[].*|[\W_]", "", plain)  # without a unit, as in "weight (kg)"
        trimmed = re.sub(r"^(node|edge)|(node|vertex)?(id|name|label|index)?$", "", key)
        keys.append(key if key in _ROLES or not trimmed else trimmed)
    if len(nodes := [k for k, key in enumerate(keys) if key in ("node", "nodeid")]) == 2:
        keys[nodes[0]], keys[nodes[1]] = ENDS  # as in "layerID nodeID nodeID weight"
    layers = [k for k, key in enumerate(keys) if key == "layer"]
    if len(layers) == 2 and names[layers[0]] == names[layers[1]]:  # "node layer node layer"
        keys[layers[0]], keys[layers[1]] = "sourcelayer", "targetlayer"
    letters = _LETTERS if {"j", "v"} & set(keys) else _LETTERS | {"i": "target"}  # user, item
    if any(_ROLES.get(key) == "source" and key != "ego" for key in keys):
        letters = {}
    return [_ROLES.get(key) or letters.get(key) for key in keys]


def named_roles(
    origin: str, names: Sequence[str], row: Sequence[str], options: EdgeOptions, warn: Callable
) -> Roles:
    """Return the roles of columns that have names. `row` is the first row below them."""
    if options.in_order:
        return unnamed_roles(origin, len(names), options)
    given = options.by_name
    if absent := [name for name in given if name not in names]:
        raise InputError(
            f"{origin}: It has no column {absent[0]!r}. Its columns are {listed(names)}."
        )
    roles = known_roles(names)
    for k, (name, field) in enumerate(zip(names, row, strict=False)):
        if name.casefold() == "type" and field.casefold() in ("directed", "undirected"):  # Gephi
            roles[k] = "type"
    roles = [None if role in given.values() else role for role in roles]
    roles = [given.get(name, role) for name, role in zip(names, roles, strict=True)]
    if "layer" in roles or not {"source_layer", "target_layer"} <= set(roles):
        roles = [None if role and role.endswith("_layer") else role for role in roles]
    for role in filter(None, dict.fromkeys(roles)):
        if len(rivals := [k for k, each in enumerate(roles) if each == role]) > 1:
            exact = [k for k in rivals if names[k].casefold() == role]
            if len(exact) != 1 and role != ("layer" if options.timed else "time"):
                both = " and ".join(repr(names[k]) for k in rivals)
                raise InputError(f"{origin}: The columns {both} could each be the {role}. {HINT}.")
            kept = (exact or rivals)[0]
            roles = [None if k in rivals and k != kept else r for k, r in enumerate(roles)]
    if absent := [end for end in ENDS if end not in roles]:
        raise InputError(f"{origin}: Of {listed(names)}, none is known as the {absent[0]}. {HINT}.")
    rivals_of = rival_columns(names, roles, options)
    for doubt in rivals_of.values():
        warn(f"{origin}: {doubt}")
    ignored = [n for n, role in zip(names, roles, strict=True) if n and not role]
    ignored = [name for name in ignored if name not in rivals_of and not _NOTES.fullmatch(name)]
    present = {"layer" if role == "source_layer" else role for role in roles}
    lacking = [r for r in ("time" if options.timed else "layer", "weight") if r not in present]
    if ignored and lacking and not given:
        warn(
            f"{origin}: No column is named {' or '.join(lacking)}, and these columns are ignored: "
            f"{', '.join(map(repr, ignored))}. {HINT} to use one."
        )
    return roles


def rival_columns(names: Sequence[str], roles: Roles, options: EdgeOptions) -> dict[str, str]:
    """Return the columns that lost a role in use to another column, each with what to say."""
    settled = {None, "layer" if options.timed else "time", *options.by_name.values()}
    winners = {role: name for name, role in zip(names, roles, strict=False) if role not in settled}
    return {
        name: f"The column {winners[role][:80]!r} is taken as the {role}, and {name[:80]!r} is "
        f"ignored. To use that one, give --columns {quote(f'{name[:80]}={role}')} (columns=)."
        for name, role, own in zip(names, known_roles(names), roles, strict=False)
        if role in winners and not (own or name in options.by_name or options.in_order)
    }


def has_usual_roles(width: int, options: EdgeOptions) -> bool:
    """Tell whether so many columns have a meaning without a header."""
    return (width, options.timed) in _UNNAMED


def unnamed_roles(origin: str, width: int, options: EdgeOptions) -> Roles:
    """Return the roles that the user gave in order, or else the usual ones for this width."""
    count = f"{origin}: It has {width} column{'s' * (width != 1)}"
    if options.in_order and len(options.in_order) != width:
        raise InputError(f"{count}, but --columns (columns=) names {len(options.in_order)}.")
    if not options.in_order and not has_usual_roles(width, options):
        raise InputError(
            f"{count} and no header. {HINT}, as in {_LIKELY.get(width, 'source,target,time,-')}. "
            "A full matrix needs its nodes' names in a header and a first column."
        )
    return options.in_order or [*_UNNAMED[width, options.timed].split(",")]
