"""``astrofix-ccd mask``."""

from argparse import Namespace

import numpy as np

from .._files.disk import as_path, check_free, check_not_among
from .._files.make_mask import survey_detector, write_survey
from .._files.search import require_files
from .._models.finding.kinds import PERSISTENT
from .._progress import StatusLine
from .._threads import step_listener


def run(arguments: Namespace) -> int:
    output, files = as_path("-o", arguments.output), require_files(arguments.files)
    check_free(output, arguments.overwrite)
    check_not_among(output, files)
    status = StatusLine()
    listening = step_listener.set(status.hear)
    try:
        survey = survey_detector(files, arguments.bayer, arguments.threads)
    finally:
        step_listener.reset(listening)
        status.clear()
    write_survey(survey, output, arguments.overwrite)

    frames = ", ".join(f"{count} {kind}" for kind, count in survey.n_frames.items())
    print(f"{output}, from {survey.n_frames.total()} frames ({frames}):")
    for number, amplifier in enumerate(survey.amplifiers, 1):
        found = amplifier.kinds[amplifier.kinds > 0]
        counts = (f"{np.count_nonzero(found & bit)} {name}" for name, bit in PERSISTENT.items())
        label = f"image {number}: " if len(survey.amplifiers) > 1 else ""
        share = len(found) / amplifier.kinds.size
        print(f"  {label}{len(found)} bad pixels ({share:.2%}): {', '.join(counts)}")
    for message in survey.warnings:
        status.say(f"  warning: {message}", error=True)
    return 0
