"""Tab completion of the ``ctotflow`` command.

Hydra generates the shell script, which calls the command again to get the candidate words.
"""

import argparse
import os
import re
from collections.abc import Sequence

from ctotflow.runner.config import EXPERIMENTS
from ctotflow.runner.main import run


def complete(parser: argparse.ArgumentParser, arguments: Sequence[str]) -> None:
    """Print the candidates for the last word of ``COMP_LINE``, or let Hydra print its script.

    Subcommands, flags and the names of experiments are completed here. Hydra completes config
    overrides.
    """
    if not arguments[-1].startswith("query="):
        run(arguments)
        return

    line = os.environ.get("COMP_LINE", "")
    *earlier_words, last_word = re.split(r"\s+", line.lstrip())
    command = earlier_words[1] if len(earlier_words) > 1 else None
    (commands,) = (action.choices for action in parser._actions if action.dest == "command")  # noqa: SLF001
    assert isinstance(commands, dict)

    candidates: list[str] = []
    if command is None:
        candidates = list(commands)
    elif command == "run":
        os.environ["COMP_LINE"] = line.replace(" run", "", 1)
        run(arguments)
    elif command in ("table", "leaderboard") and "=" in last_word:
        # Hydra expects a program's name before the override.
        os.environ["COMP_LINE"] = f"x {last_word}"
        run(arguments)
    elif command in commands and last_word.startswith("-"):
        actions = commands[command]._actions  # noqa: SLF001
        candidates = [flag for action in actions for flag in action.option_strings]
    elif command == "table":
        experiments = [path.stem for path in EXPERIMENTS.glob("*.yaml")]
        candidates = ["all", "tables", "figures", *experiments]
    print(*sorted(word for word in candidates if word.startswith(last_word)))
