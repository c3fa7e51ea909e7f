"""The import paths of release 0.1, which users' code and saved configs name."""

import sys
from importlib import import_module

MOVED = {
    "auto": "auto.method",
    "couplings": "step3_field.couplings",
    "fields": "model.fields",
    "flow": "flow",
    "flow_matching": "step3_field.flow_matching",
    "method": "step3_field.method",
    "networks": "model.networks",
    "pairs": "step2_population.pairs",
    "paths": "step3_field.paths",
    "trainer": "step3_field.trainer",
}

__path__: list[str] = []
for _old, _new in MOVED.items():
    globals()[_old] = sys.modules[f"{__name__}.{_old}"] = import_module(f"ctotflow.{_new}")
