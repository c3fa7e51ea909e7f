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
  - Tutorials: [docs/tutorial.md, docs/tutorial-replicates.md]
  - Your data:
      - docs/choosing.md
      - docs/own-data.md
      - docs/formats.md
      - docs/biology.md
      - docs/designs.md
      - docs/growth.md
      - docs/forecasts.md
  - Research:
      - docs/running.md
      - docs/own-method.md
      - docs/training.md
      - docs/experiments.md
      - docs/datasets.md
      - docs/baselines.md
      - results/README.md
  - Methods: [docs/method.md, docs/auto.md, docs/fates.md, docs/solvers.md, docs/speed.md]
  - Reference: [docs/api.md, docs/reference.md, docs/glossary.md, docs/architecture.md]
