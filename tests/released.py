"""What a program written against ploop can see: names, arguments, flags, record keys and values.

Each `released_VERSION.json` is this description of one release. Running this file prints the
description of the installed version, which is how a release is frozen.
"""

import contextlib
import inspect
import io
import json
import re
import warnings
from itertools import product

import numpy as np
from trials import METHODS, designs, pairs

import ploop
from ploop.__main__ import main


def public_objects():
    """Every public name, with the public members of modules and classes."""
    found = {name: getattr(ploop, name) for name in ploop.__all__}
    for name, module in list(found.items()):
        if inspect.ismodule(module):
            found |= {f"{name}.{inner}": getattr(module, inner) for inner in module.__all__}
    for name, owner in list(found.items()):
        if inspect.isclass(owner) and not issubclass(owner, Exception):
            members = [*vars(owner), *getattr(owner, "__dataclass_fields__", ())]
            public = [member for member in members if not member.startswith("_")]
            found |= {f"{name}.{member}": getattr(owner, member, None) for member in public}
    return found


def arguments(function):
    """Name, kind and default of each argument that a caller can give."""
    if not callable(function) or (inspect.isclass(function) and issubclass(function, Exception)):
        return []
    return [
        [p.name, p.kind.name, None if p.default is p.empty else repr(p.default)]
        for p in inspect.signature(function).parameters.values()
        if not p.name.startswith("_") and p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
    ]


def flags():
    with contextlib.redirect_stdout(io.StringIO()) as shown:
        for command in ([], ["pair"], ["assign"]):
            main([*command, "--help"])
    return sorted(set(re.findall(r"^\s+(--[\w-]+)", shown.getvalue(), flags=re.MULTILINE)))


def analyses():
    """For each case, a trial and the options whose numbers are promised not to change."""
    cases = {}
    for learner, n, method in product(("linear", "forest"), (12, 40), METHODS):
        cases[f"{learner}, {n} pairs, {method}"] = pairs(n), {"learner": learner, "method": method}
    others = [
        {"interpolation": "loo"},
        {"interpolation": "by_position", "variance": "by_position"},
        {"encoding": "concat", "arms": "pooled"},
        {"folds": 4, "random_state": 3},
        {"covariance": True, "method": "differences"},
    ]
    for learner, options in product(("linear", "forest"), others):
        cases[f"{learner}, {options}"] = pairs(20), {"learner": learner, **options}
    for n in (600, 2000, 2001, 12_000):
        cases[f"linear, {n} pairs"] = pairs(n), {"learner": "linear"}
    for n in (600, 2001):
        cases[f"small forest, {n} pairs"] = pairs(n), {"learner": ploop.Forest(n_trees=60)}
    cases["linear, crowded"] = pairs(18, width=12), {"learner": "linear"}
    for learner, (design, world) in product(("linear", "forest"), designs(copies=4).items()):
        cases[f"{learner}, {design}"] = world, {"learner": learner, "variance": "pooled"}
    return cases


def values(world, options):
    with warnings.catch_warnings(action="ignore", category=ploop.DataWarning):
        result = ploop.estimate(world.trial(), **options)
    return [result.estimate, result.variance, result.df]


def record():
    return ploop.estimate(pairs(12).trial(), learner="linear").to_dict()


def records():
    """A record of every kind, as JSON holds it."""
    world, options = pairs(24), {"learner": "linear"}
    table = world.table().assign(
        y=world.y + 20, took=world.arm * (np.arange(48) % 5 > 0), half=world.z[:, 0] > 0
    )
    roles = {"treatment": "arm", "pair": "set", "covariates": ["z0", "z1", "half"]}
    trial, took = (ploop.Experiment.from_long(table, outcome=y, **roles) for y in ("y", "took"))
    results = {
        "estimate": ploop.estimate(trial, **options),
        "simple_difference": ploop.simple_difference(trial),
        "regression": ploop.regression(trial),
        "randomization_test": ploop.randomization_test(trial, n_resamples=99, **options),
        "subgroups": ploop.subgroups(trial, by="half", **options),
        "ratio_of_means": ploop.ratio_of_means(trial, **options),
        "ratio_of_effects": ploop.ratio_of_effects(trial, per=took, **options),
    }
    return {kind: json.loads(json.dumps(result.to_dict())) for kind, result in results.items()}


if __name__ == "__main__":
    description = {
        "names": {name: arguments(value) for name, value in public_objects().items()},
        "flags": flags(),
        "record": record(),
        "records": records(),
        "values": {name: values(*case) for name, case in analyses().items()},
    }
    # One line for each innermost list, so that a difference between releases is easy to read.
    text = json.dumps(description, indent=1)
    print(re.sub(r"\[[^\[\]{}]*\]", lambda found: json.dumps(json.loads(found[0])), text))
