"""Test reading, the commands and AnnData as a new user gets them.

That is on the newest Python of this machine, with the newest libraries that plain pip picks.
"""

import os
import re
import subprocess
import sys
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
ENVIRONMENT = CHECKOUT / ".venv-newest"
TESTS = """
read formats choosing time_labels label_columns normalization counts cytometry longitudes
several_files outputs own_data storage biology
"""


def newest_python() -> Path:
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *pyenv.glob("versions/*/bin")]
    named = [path for folder in folders for path in folder.glob("python3.*")]
    versions = [
        (int(m[1]), path) for path in named if (m := re.fullmatch(r"python3\.(\d+)", path.name))
    ]
    # pyenv's shims exist for every version, and run only for those that are selected.
    for _, path in sorted(versions, reverse=True):
        if not subprocess.run([path, "-c", "import ensurepip"], capture_output=True).returncode:
            return path
    return Path(sys.executable)


def main() -> None:
    python, install = (
        ENVIRONMENT / "bin" / "python",
        ["-m", "pip", "install", "--quiet", "--no-compile"],
    )
    extras = ["flowio", "pytest", "pytest-xdist", "scanpy", "selenium"]
    tests = [f"tests/test_{name}.py" for name in TESTS.split()]
    commands: list[list[str | Path]] = [
        [newest_python(), "-m", "venv", ENVIRONMENT],
        [python, *install, "--upgrade", "--upgrade-strategy=eager", "--editable", ".", *extras],
        [python, "-m", "pytest", "--numprocesses=auto", "--maxprocesses=4", *tests, *sys.argv[1:]],
    ]
    for command in commands:
        if status := subprocess.run(command, cwd=CHECKOUT).returncode:
            sys.exit(status)


if __name__ == "__main__":
    main()
