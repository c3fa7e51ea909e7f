site_name: ctotflow
site_dir: outputs/site
use_directory_urls: false  # so that it also opens from a disk
strict: true
hooks: [scripts/site_hook.py]
theme: {name: readthedocs, highlightjs: false}
validation: {anchors: warn, absolute_links: warn, unrecognized_links: warn, omitted_files: warn}
not_in_nav: /results/
markdown_extensions:
  - pymdownx.superfences
  - toc: {permalink: true, slugify: !!python/object/apply:pymdownx.slugs.slugify {kwds: {case: lower}}}
plugins:
  - search
  - mkdocstrings:
      handlers:
        python:
          options:
            show_root_heading: true
            show_root_full_path: false
            show_source: false
            members_order: source
            docstring_options: {warn_missing_types: false}
nav:
  - README.md
  - Tutorials: [docs/tutorial.md, docs/tutorial-replicates.md, docs/tutorial-doses.md]
  - "How-to: your data":
      - docs/choosing.md
      - docs/own-data.md
      - docs/warnings.md
      - docs/predictions.md
      - docs/biology.md
      - docs/terminal-states.md
      - docs/designs.md
      - docs/doses.md
      - docs/growth.md
      - docs/forecasts.md
  - "How-to: research":
      - docs/running.md
      - docs/notebook.md
      - docs/own-method.md
      - docs/leaderboard.md
      - docs/training.md
      - docs/tuning.md
      - docs/experiments.md
  - Explanation:
      - docs/method.md
      - docs/auto.md
      - docs/fates.md
      - docs/solvers.md
      - docs/architecture.md
  - Reference:
      - docs/api.md
      - docs/reference.md
      - docs/formats.md
      - docs/stored-formats.md
      - docs/datasets.md
      - docs/baselines.md
      - docs/speed.md
      - docs/glossary.md
  - results/README.md
