"""The experiments: from the files in ``experiments/`` to stored runs, tables and figures."""
