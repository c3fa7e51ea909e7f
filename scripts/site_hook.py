"""A MkDocs hook that gives the site the repository's layout, so that links work in both."""

from pathlib import Path
from typing import Any

from mkdocs.structure.files import File, Files

# The repository's root.
ROOT = Path(__file__).resolve().parents[1]
# The files that the site contains, relative to the root.
PATTERNS = (
    "README.md",
    "LICENSE",
    "CITATION.cff",
    "docs/*",
    "configs/search_spaces.yaml",
    "experiments/shared/leaderboard.yaml",
    "results/*.*",
    "results/[tf]*/*",
)


def on_files(files: Files, config: Any) -> Files:
    theme_files = [file for file in files if file.src_dir != config.docs_dir]
    paths = [path for pattern in PATTERNS for path in ROOT.glob(pattern)]
    names = [path.relative_to(ROOT).as_posix() for path in paths]
    pages = [File(name, str(ROOT), config.site_dir, config.use_directory_urls) for name in names]
    return Files([*theme_files, *pages])
