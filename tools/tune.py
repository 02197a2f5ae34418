"""Measure what a parameter is worth, by scoring the product with other values of it.

    python tools/tune.py finding                  # vary each scored parameter in turn
    python tools/tune.py adaptive NAME=1 A=2,B=3  # or try these settings
    python tools/tune.py adaptive --ablate        # or switch off each part of the model

The scores are those of benchmarks/scores, and need its frames. A row takes a few minutes.
"""

import argparse
import ast
import contextlib
import importlib
import io
import json
import re
import sys
import warnings
from pathlib import Path
from unittest import mock

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "benchmarks" / "scores"))

FACTORS = (0.7, 1.4)
# Settings that switch off each part of the adaptive model
ABLATIONS = [
    {"VIEW_CONTRAST": 1e30},
    {"MOST_CLIPPED": 0},
    {"SPIKE": 1e30, "LEAST_SPIKE": 1e30},
    {"BROAD_WEIGHT": 1e-20},
    {"PARAMETRIC_WEIGHT": 1e-20},
    {"FAINT_WEIGHT": 0},
    {"FLAT_BINS": 1},
    {"BRIGHTEST_COPY": 1.0},
    {"SHAPE_VARIANCE": 0},
    {"FLUX_VARIANCE": 0},
    {"PRIOR_NOISE_WINDOWS": 1e-9},
    {"CENTRAL_POWER": 0},
    {"QUIET_VARIANCE": 0},
    {"HARM": 1e9},
    {"SKEW": 0},
]


def score_finding():
    import dips
    import harm
    import hits
    from places import STORED, needed

    peers = json.loads((STORED / "hit_peers.json").read_text())
    library = dict(np.load(needed("detection/hits.npz")))
    found = hits.report(hits.shared_hosts(), library, peers, hits.product)
    return {
        "wrong/best": found["/best"],
        "worst": found["worst /best"],
        "erased": harm.report(harm.shared_images()),
        "false dips": dips.report()[0],
    }


def score_adaptive():
    import photometry
    import pixels

    return pixels.score() | photometry.score()


def score_series():
    import series

    return series.score()


SCORES = {"finding": score_finding, "adaptive": score_adaptive, "series": score_series}


def scored_settings(parameters):
    """Yield a lower and a higher value of each parameter whose comment says that it is scored."""
    for name in re.findall(r"^(\w+) = .*Scored", Path(parameters.__file__).read_text(), re.M):
        value = getattr(parameters, name)
        for other in [type(value)(value * f) for f in FACTORS] if value else (-0.5, 0.5):
            yield {name: other}


def parse_setting(text):
    pairs = (item.split("=") for item in text.split(","))
    return {name: ast.literal_eval(value) for name, value in pairs}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("part", choices=SCORES)
    parser.add_argument("settings", nargs="*", type=parse_setting)
    parser.add_argument("--no-baseline", action="store_true", help="skip the present values")
    parser.add_argument("--ablate", action="store_true", help="switch off each part in turn")
    arguments = parser.parse_intermixed_args()
    parameters = importlib.import_module(f"astrofix_ccd._{arguments.part}.parameters")
    score = SCORES[arguments.part]
    warnings.simplefilter("ignore")
    baseline = [] if arguments.no_baseline else [{}]
    settings = arguments.settings or scored_settings(parameters)
    for setting in [*baseline, *(ABLATIONS if arguments.ablate else settings)]:
        with contextlib.ExitStack() as stack:
            for name, value in setting.items():
                stack.enter_context(mock.patch.object(parameters, name, value))
            stack.enter_context(contextlib.redirect_stdout(io.StringIO()))
            figures = score()
        cells = "; ".join(f"{label} {value:.3f}" for label, value in figures.items())
        print(f"{setting or 'as it stands'}: {cells}", flush=True)


if __name__ == "__main__":
    main()
