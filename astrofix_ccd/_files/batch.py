"""`fix_collection`: many files, in parallel, where one failure stops nothing."""

import os
import threading
from collections import Counter, deque
from collections.abc import Generator
from concurrent.futures import Executor, Future, ThreadPoolExecutor
from contextlib import ExitStack, closing, suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from astropy import log
from astropy.table import Table

from .._checks import check_integer
from .._progress import with_progress
from .._threads import available_cores, stop_request
from . import record
from .disk import PathLike, as_path, fingerprint, remove_partial_files
from .fitsfile import FitsFile, lenient
from .fix import run_job
from .job import Job, Row, as_table
from .search import list_files

IN_FLIGHT = 512  # files handed to an executor at a time


def fix_collection(
    collection: Any,
    output_dir: PathLike,
    *,
    mask: Any = None,
    executor: Executor | None = None,
    n_workers: int | None = None,
    overwrite: bool = False,
    progress: bool = True,
    **options: Any,
) -> Table:
    """Repair every file of a collection into a folder, under its own name.

    A file that fails gets a row with its error, and the rest go on. A rerun skips the files whose
    outputs are finished. Inputs that share a name keep the folders that tell them apart.

    Parameters
    ----------
    collection : `ccdproc.ImageFileCollection`, folder, glob pattern, or a list of paths
        The files to repair.
    output_dir : path-like
        It is made if need be.
    mask : array_like or path-like, optional
        Bad pixels beyond each file's own.
    executor : `concurrent.futures.Executor`, optional
        Where to run, such as dask's ``client.get_executor()``. Its workers must see the same
        files. The default is threads on this machine.
    n_workers : int, optional
        The number of those threads. The default is one for each core.
    overwrite : bool, optional
        Repair every file afresh, and replace whatever stands under its output's name.
    progress : bool, optional
        Show a progress bar, if there is a terminal.
    **options
        As for `fix_file`. A ``model`` name trains on each image; a model object serves them all.

    Returns
    -------
    `~astropy.table.Table`
        A row per image, as from `fix_file`. ``status`` is "repaired", "skipped" or "failed".
    """
    files = list_files(collection)
    job = Job.from_options(mask=mask, overwrite=overwrite, **options)
    with closing(
        run_batch(files, as_path("output_dir", output_dir), job, executor, n_workers)
    ) as batch:
        rows = [row for found in with_progress(batch, len(files), progress) for row in found]
    for column in ("error", "warning"):
        if count := len({row.file for row in rows if getattr(row, column)}):
            log.warning(f"{count} of {len(files)} files have an entry in the {column} column.")
    return as_table(rows)


def run_batch(
    files: list[Path], folder: Path, job: Job, executor: Executor | None, n_workers: int | None
) -> Generator[list[Row], None, None]:
    """Yield each file's rows, in order."""
    if executor is not None and not hasattr(executor, "submit"):
        raise TypeError("executor must be a concurrent.futures.Executor, or None")
    if folder.exists() and not folder.is_dir():
        raise NotADirectoryError(f"{folder} is a file, but the output must be a folder")
    cores = available_cores()
    n_workers = cores if n_workers is None else check_integer("n_workers", n_workers, 1, 4096)
    if job.settings.n_threads is None:
        spare = 1 if executor else max(cores // max(min(n_workers, len(files)), 1), 1)
        job = replace(job, settings=replace(job.settings, n_threads=spare))
    outputs = _plan_outputs(files, folder)
    remove_partial_files(outputs)
    inputs = {os.path.realpath(file) for file in files}

    stop = threading.Event()
    pending: deque[tuple[Path, Path, Future]] = deque()
    with ExitStack() as stack:
        stack.enter_context(lenient())
        pool = executor or stack.enter_context(
            ThreadPoolExecutor(n_workers, initializer=stop_request.set, initargs=(stop,))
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


def _plan_outputs(files: list[Path], folder: Path) -> list[Path]:
    """Names that differ only in case clash too, on many file systems."""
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
    return _finished_rows(source, output) or run_job(source, output, job)


def _finished_rows(source: Path, output: Path) -> list[Row]:
    """Return rows from the output's records, if it is whole and was made from this very input."""
    with suppress(OSError), FitsFile(output) as file:
        digest = fingerprint(source)
        keys = ("AFXHDU", "AFXNAME", "AFXMODEL", "AFXNFIX", "AFXNLEFT")
        return [
            Row(str(source), str(output), "skipped", *(file.card(number, key) for key in keys))
            for number in range(len(file.hdus))
            if file.name(number) == record.NAME and file.card(number, "AFXINPUT") == digest
        ]
    return []
