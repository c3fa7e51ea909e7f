"""Install the checkout into this environment, and keep any torch that is already there.

torchcfm asks for torchdyn, and that for torchvision, which pins a torch of its own. ctotflow uses
neither, so torchcfm is installed without its requirements.
"""

import subprocess
import sys
import tomllib
from pathlib import Path

CHECKOUT = Path(__file__).resolve().parents[1]


def main() -> None:
    project = tomllib.loads((CHECKOUT / "pyproject.toml").read_text("utf-8"))["project"]
    extras = [name for group in project["optional-dependencies"].values() for name in group]
    wanted = [name for name in project["dependencies"] + extras if not name.startswith("ctotflow")]
    bare = [name for name in wanted if name.startswith("torchcfm")]
    pip = [sys.executable, "-m", "pip", "install", "--no-warn-conflicts"]
    subprocess.run([*pip, *(name for name in wanted if name not in bare)], check=True)
    subprocess.run([*pip, "--no-deps", *bare, "--editable", str(CHECKOUT)], check=True)


if __name__ == "__main__":
    main()
