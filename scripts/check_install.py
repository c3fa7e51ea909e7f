"""Install ctotflow from a wheel and from a git URL, and run each away from the checkout.

Each install has its own environment, which borrows only the dependencies from this one.
"""

import json
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]
LIST_EXPERIMENTS = "from ctotflow.studies.definition import shipped; print(shipped())"
PIP = [sys.executable, "-m", "pip", "--quiet"]


def output(*command: str | Path, cwd: Path) -> str:
    return subprocess.run(command, cwd=cwd, check=True, stdout=subprocess.PIPE, text=True).stdout


def check(requirement: str, folder: Path, commit: str | None, *overrides: str) -> None:
    environment = folder / "environment"
    venv.create(environment, symlinks=True)
    python = environment / "bin" / "python"
    output(*PIP, "--python", python, "install", "--no-deps", requirement, cwd=folder)
    (packages,) = environment.glob("lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))

    home = output(python, "-c", "import ctotflow; print(ctotflow.__file__)", cwd=folder)
    if not Path(home.strip()).resolve().is_relative_to(packages.resolve()):
        sys.exit(f"ctotflow was imported from {home}, not from the new install.")
    command = environment / "bin" / "ctotflow"
    print(output(command, "run", "dataset=spiral", "model=ctot_ode", *overrides, cwd=folder))
    (record,) = folder.glob("outputs/**/run.json")
    if (recorded := json.loads(record.read_text())["commit"]) != commit:
        sys.exit(f"The run recorded the commit {recorded}, not {commit}.")
    output(command, "sample", "cells.csv", cwd=folder)
    output(command, "fit", "cells.csv", "--time", "day", "--budget", "smoke", cwd=folder)
    if not (folder / "cells_ctotflow" / "report.html").is_file():
        sys.exit("ctotflow fit wrote no report.")
    if "synthetic" not in output(python, "-c", LIST_EXPERIMENTS, cwd=folder):
        sys.exit("The experiments were not installed.")


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        output(*PIP, "wheel", "--no-deps", "--wheel-dir", folder, CHECKOUT, cwd=folder)
        (wheel,) = folder.glob("*.whl")
        check(str(wheel), folder / "wheel", None)
        commit = output("git", "rev-parse", "HEAD", cwd=CHECKOUT).strip()
        check(f"git+{CHECKOUT.as_uri()}@{commit}", folder / "git", commit, "budget=smoke")


if __name__ == "__main__":
    main()
