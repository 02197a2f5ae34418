"""``astrofix-ccd fix``."""

import sys
from argparse import Namespace
from contextlib import ExitStack, closing
from pathlib import Path
from typing import Any

from .._files.batch import run_batch
from .._files.disk import as_path
from .._files.job import Job, Row
from .._files.masks import MaskFile
from .._files.quality import check_bits
from .._files.search import list_files
from .._models.filling import MODEL_NAMES
from .._public_models import read_model

DETECTION = ("sigclip", "objlim", "gain", "readnoise", "satlevel")
PASSED_ON = (
    *("skip", "hdu", "bits", "skip_bits", "grow", "max_radius", "bayer"),
    *("keep_mask", "uncertainty", "noise_seed", "overwrite"),
)


def run(arguments: Namespace) -> int:
    job = _job(arguments)
    files = list_files(arguments.files)
    if not files:
        raise FileNotFoundError(f"there is no FITS file in {', '.join(arguments.files)}")
    n_failed = 0
    with ExitStack() as stack:
        executor = None
        if arguments.scheduler:
            executor = stack.enter_context(_connect(arguments.scheduler)).get_executor()
        batch = run_batch(files, as_path("-o", arguments.output), job, executor, arguments.workers)
        for number, rows in enumerate(stack.enter_context(closing(batch)), 1):
            _report(rows, f"[{number}/{len(files)}] " if len(files) > 1 else "")
            n_failed += rows[0].status == "failed"
    if n_failed and len(files) > 1:
        print(f"{n_failed} of {len(files)} files failed", file=sys.stderr)
    return 1 if n_failed else 0


def _job(arguments: Namespace) -> Job:
    given = vars(arguments)
    detection = {name: given[name] for name in DETECTION if given[name] is not None}
    if detection and not arguments.cosmic_rays:
        raise ValueError(f"--{next(iter(detection))} needs --cosmic-rays")
    if arguments.mask_bits and not arguments.mask:
        raise ValueError("--mask-bits needs --mask; for a file's own mask, use --bits")
    model, mask = arguments.model, None
    if model not in MODEL_NAMES:
        if not Path(model).expanduser().exists():
            raise ValueError(f"--model must be adaptive, stationary or a model file, not {model!r}")
        model = read_model(model)
    if arguments.mask is not None:
        bits = check_bits("--mask-bits", arguments.mask_bits)
        mask = MaskFile(as_path("--mask", arguments.mask), bits)
    return Job.from_options(
        model=model,
        mask=mask,
        cosmic_rays=detection if arguments.cosmic_rays else False,
        n_threads=arguments.threads,
        **{name: given[name] for name in PASSED_ON},
    )


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError:
        raise ImportError("--scheduler needs dask: pip install distributed") from None
    return Client(address, timeout=10)


def _report(rows: list[Row], prefix: str) -> None:
    first = rows[0]
    if first.status == "failed":
        cause = (
            first.error if Path(first.file).name in first.error else f"{first.file}: {first.error}"
        )
        print(f"{prefix}failed: {' '.join(cause.split())}", file=sys.stderr, flush=True)
        return
    if first.status == "skipped":
        summary = "already done; --overwrite repairs it again"
    else:
        left = sum(row.n_left for row in rows)
        summary = (
            f"{sum(row.n_repaired for row in rows)} pixels repaired"
            + (f" in {len(rows)} images" if len(rows) > 1 else "")
            + (f", {left} left masked" if left else "")
            + f" ({first.model}, {sum(row.seconds for row in rows):.1f} s)"
        )
    print(f"{prefix}{first.file} -> {first.output}: {summary}", flush=True)
    for kind in ("note", "warning"):
        for message in dict.fromkeys(getattr(row, kind) for row in rows if getattr(row, kind)):
            print(f"  {kind}: {message}", file=sys.stderr, flush=True)
