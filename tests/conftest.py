"""Load all of the package before any test.

Hypothesis draws on the constants of the modules that are loaded, so its seeded examples would
otherwise depend on which tests a worker happened to run before.
"""

import importlib
import pkgutil

import symrisk

for module in pkgutil.walk_packages(symrisk.__path__, "symrisk."):
    importlib.import_module(module.name)
