"""Hand a parsed command to the module that does its work."""

from argparse import Namespace

from .._parallel import Group
from . import examples, info, networks, solves
from .network_arguments import NETWORK_COMMANDS


def run_command(arguments: Namespace, group: Group) -> None:
    """Do the command that the arguments name. Collective."""
    if arguments.command == "example":
        examples.run(arguments, group)
    elif arguments.command == "info":
        info.run(arguments, group)
    elif arguments.command in NETWORK_COMMANDS:
        networks.run(arguments, group)
    else:
        solves.run(arguments, group)
