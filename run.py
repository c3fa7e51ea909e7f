"""Run a benchmark: python run.py dataset=spiral model=ctot_ode"""

import sys

from ctotflow.cli import main

if __name__ == "__main__":
    main(["run", *sys.argv[1:]])
