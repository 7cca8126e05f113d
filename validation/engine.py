"""Run cells in seeded chunks through joblib, and keep each finished chunk on disk."""

import json
import warnings
import zlib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from joblib import Parallel, delayed
from threadpoolctl import threadpool_limits
from tqdm import tqdm

from spsmodels.exceptions import SpatialWarning

Replicate = Callable[[np.random.Generator], dict[str, Any]]
CHUNK = 100


@dataclass(frozen=True)
class Cell:
    """``design(**settings)`` fixes W, and returns the function that runs one replication."""

    design: Callable[..., Replicate]
    settings: dict[str, Any]
    replications: int
    printed: dict[str, float] = field(default_factory=dict)

    @property
    def name(self) -> str:
        return "_".join([self.design.__name__, *(f"{k}={v}" for k, v in self.settings.items())])


def run_chunk(cell: Cell, start: int, stop: int) -> list[dict[str, float]]:
    """Each replication's seed comes from the cell's name and its number, and nothing else."""
    seed = zlib.crc32(cell.name.encode())
    with warnings.catch_warnings(), threadpool_limits(1):
        warnings.simplefilter("ignore", SpatialWarning)
        replicate = cell.design(**cell.settings)
        return [replicate(np.random.default_rng([seed, i])) for i in range(start, stop)]


def run(cells: Sequence[Cell], cache: Path, n_jobs: int) -> dict[str, pd.DataFrame]:
    """One row for each replication of each cell. Chunks found in ``cache`` are not run again."""
    cache.mkdir(parents=True, exist_ok=True)
    chunks = [
        (cell, start, min(start + CHUNK, cell.replications))
        for start in range(0, max((cell.replications for cell in cells), default=0), CHUNK)
        for cell in cells
        if start < cell.replications
    ]

    def path(cell: Cell, start: int, stop: int) -> Path:
        return cache / f"{cell.name.replace('/', '%2F')}_{start}-{stop}.json"

    todo = [chunk for chunk in chunks if not path(*chunk).exists()]
    # Only this process writes, so workers need no shared disk. Waves serve back ends, such as
    # Dask's, that return nothing until a whole call is done.
    wave = 16 * max(n_jobs, 2)
    with Parallel(n_jobs, batch_size=1) as workers, tqdm(total=len(todo), disable=None) as bar:
        for first in range(0, len(todo), wave):
            part = todo[first : first + wave]
            for chunk, rows in zip(
                part, workers(delayed(run_chunk)(*c) for c in part), strict=True
            ):
                draft = path(*chunk).with_suffix(".part")
                draft.write_text(json.dumps(rows, default=float))
                draft.replace(path(*chunk))
            bar.update(len(part))
    found: dict[str, list[dict[str, float]]] = {cell.name: [] for cell in cells}
    for chunk in chunks:
        found[chunk[0].name] += json.loads(path(*chunk).read_text())
    return {name: pd.DataFrame(rows) for name, rows in found.items()}
