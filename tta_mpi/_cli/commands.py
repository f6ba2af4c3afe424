"""Hand a parsed command to the module that does its work."""

import os
import re
from argparse import Namespace

from .._errors import InputError
from .._functions import NAMES
from .._parallel import Group
from . import examples, info, networks, solves
from .network_arguments import NETWORK_COMMANDS


def run_command(arguments: Namespace, group: Group) -> None:
    """Do the command that the arguments name. Collective."""
    with group.together():
        _refuse_stray_words(vars(arguments).get("files", []))
    if arguments.command == "example":
        examples.run(arguments, group)
    elif arguments.command == "info":
        info.run(arguments, group)
    elif arguments.command in NETWORK_COMMANDS:
        networks.run(arguments, group)
    else:
        solves.run(arguments, group)


def _refuse_stray_words(files: list[str]) -> None:
    """Say why a word is taken for a file, if it seems to be meant as something else."""
    word = next((word for word in files if not os.path.lexists(word)), "")
    if word in NAMES:
        way_on = "Only funm, trace and diagonal take a function, and it comes before the files."
    elif re.fullmatch(r"[\d.,]+(e-?\d+)?|[a-z_]+=[\w.,+-]+", word):
        way_on = "A value follows its flag, and a list has no spaces, as in --times 1,2,3."
    else:
        return
    raise InputError(f"The file {word} does not exist. {way_on}")
