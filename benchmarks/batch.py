"""Frames per second through fix_collection. Usage: python benchmarks/batch.py"""

import tempfile
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
from astropy.nddata import CCDData
from common import convolve_nans, field, seconds
from distributed import Client, LocalCluster

from astrofix_ccd import AdaptiveModel, fix_collection

COUNT = 12


def rate(folder, **options):
    options |= {"overwrite": True, "progress": False, "n_threads": 1}
    return COUNT / seconds(fix_collection, folder, folder / "out", repeats=2, **options)


def convolve_file(path):
    ccd = CCDData.read(path)
    ccd.data = convolve_nans(np.where(ccd.mask, np.nan, ccd.data), ccd.mask)
    ccd.write(path.parent / "out" / path.name, overwrite=True)


def peer_rate(folder, workers):
    """The same files through astropy alone, which shows what a second core can give."""
    with ProcessPoolExecutor(workers) as pool:
        files = list(folder.glob("*.fits"))
        return COUNT / seconds(lambda: list(pool.map(convolve_file, files)), repeats=2)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        for number in range(COUNT):
            field(2048, seed=number).write(folder / f"{number}.fits")
        shared = AdaptiveModel.train(folder / "0.fits")
        print("Frames per second, 2048 x 2048 float32 with 1% bad, from file to file")
        for workers in (1, 2):
            cluster = LocalCluster(
                n_workers=workers, threads_per_worker=1, dashboard_address="127.0.0.1:0"
            )
            with cluster, Client(cluster) as client:
                on_dask = rate(folder, executor=client.get_executor())
            trained, given = (
                rate(folder, n_workers=workers, model=m) for m in ("adaptive", shared)
            )
            rates = f"threads {trained:.2f}, dask {on_dask:.2f}, one model for all {given:.2f}"
            peer = peer_rate(folder, workers)
            print(f"  {workers} at a time: {rates}; astropy in processes {peer:.2f}")
