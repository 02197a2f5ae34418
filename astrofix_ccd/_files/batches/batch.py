"""Run a job on many files in parallel, where one failure stops nothing."""

import os
import threading
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import replace
from pathlib import Path

from ..._checks import check_integer
from ..._threads import Listener, available_cores, step_listener, stop_request
from .. import record
from ..disk import fingerprint, remove_partial_files
from ..fitsbytes.fitsfile import FitsFile, lenient
from ..fix_file import run_job
from ..preview import make_preview
from .job import Job, Row

IN_FLIGHT = 512  # files handed to an executor at a time


def run_batch(
    files: list[Path],
    outputs: list[Path],
    job: Job,
    executor: Executor | None,
    n_workers: int | None,
    on_step: Listener | None = None,
) -> Generator[list[Row], None, None]:
    """Yield each file's rows, in order. Our own threads tell ``on_step`` what they are doing."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, or None")
    cores = available_cores()
    n_workers = cores if n_workers is None else check_integer("n_workers", n_workers, 1, 4096)
    if job.settings.n_threads is None:
        spare = 1 if executor else max(cores // max(min(n_workers, len(files)), 1), 1)
        job = replace(job, settings=replace(job.settings, n_threads=spare))
    remove_partial_files(outputs)
    inputs = {os.path.realpath(file) for file in files}

    stop = threading.Event()
    pending: deque[tuple[Path, Path, Future]] = deque()

    def start_worker() -> None:
        stop_request.set(stop)
        step_listener.set(on_step)

    with ExitStack() as stack:
        stack.enter_context(lenient())
        pool = executor or stack.enter_context(
            ThreadPoolExecutor(n_workers, initializer=start_worker)
        )
        try:
            for source, output in zip(files, outputs, strict=True):
                target = os.path.realpath(output)
                taken = target in inputs and target != os.path.realpath(source)
                # Absolute paths, since an executor's workers may be in another folder.
                task = _submit(pool, source.absolute(), output.absolute(), job, taken)
                pending.append((source, output, task))
                if len(pending) >= IN_FLIGHT:
                    yield _collect(pending)
            while pending:
                yield _collect(pending)
        finally:
            stop.set()
            for *_, task in pending:
                task.cancel()


def plan_outputs(files: list[Path], folder: Path) -> list[Path]:
    """Names that differ only in case clash too, on many file systems."""
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but the output must be a folder")
    counts = Counter(file.name.lower() for file in files)
    clashing = [os.path.abspath(file.parent) for file in files if counts[file.name.lower()] > 1]
    root = os.path.commonpath(clashing) if clashing else ""
    return [
        folder / (os.path.relpath(file, root) if counts[file.name.lower()] > 1 else file.name)
        for file in files
    ]


def _submit(pool: Executor, source: Path, output: Path, job: Job, taken: bool) -> Future:
    try:
        if taken:
            raise FileExistsError(f"its output, {output}, is another input; choose another folder")
        return pool.submit(_fix_unless_done, source, output, job)
    except Exception as error:  # a broken executor too must leave a row for each file
        failed: Future = Future()
        failed.set_exception(error)
        return failed


def _collect(pending: deque[tuple[Path, Path, Future]]) -> list[Row]:
    source, output, task = pending[0]
    try:
        rows = [row._replace(file=str(source), output=str(output)) for row in task.result()]
    except Exception as error:
        rows = [Row(str(source), str(output), "failed", error=str(error) or type(error).__name__)]
    pending.popleft()
    return rows


def _fix_unless_done(source: Path, output: Path, job: Job) -> list[Row]:
    if job.overwrite or not output.exists():
        return run_job(source, output, job)
    return _finished_rows(source, output, job) or run_job(source, output, job)


def _finished_rows(source: Path, output: Path, job: Job) -> list[Row]:
    """Return rows from the output's records, if it is whole and was made from this very input."""
    rows, digests = [], set()
    with suppress(OSError), FitsFile(output) as file:
        digest = fingerprint(source)
        for number in range(len(file.hdus)):
            if file.name(number) == record.NAME and file.card(number, "AFXINPUT") == digest:
                rows.append(_finished_row(source, file, number, job))
                digests.add(file.card(number, "AFXOPTS", job.digest))  # the first release has none
    if digests - {job.digest}:
        raise FileExistsError(
            f"{output} was made differently, with another mask, model or option; to make it again, "
            "pass overwrite=True (--overwrite)"
        )
    return rows


def _finished_row(source: Path, file: FitsFile, number: int, job: Job) -> Row:
    keys = {"hdu": "AFXHDU", "name": "AFXNAME", "model": "AFXMODEL", "convention": "AFXCONV"}
    keys |= {"n_repaired": "AFXNFIX", "n_left": "AFXNLEFT"}
    keys |= dict(zip(record.Causes._fields, record.CAUSE_KEYS, strict=True))
    values = {name: file.card(number, key, Row._field_defaults[name]) for name, key in keys.items()}
    row = Row(str(source), str(file.path), "skipped", **values)
    if job.preview is None or not 0 <= row.hdu < number:
        return row
    with FitsFile(source) as original:
        images = original.pixels(row.hdu), file.pixels(row.hdu), file.pixels(number) == 1
    return row._replace(preview=make_preview(*images, job.preview))
