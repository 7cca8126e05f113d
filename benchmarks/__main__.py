"""Time every job beside its peer, check that they agree, and write docs/performance.md's tables.

Needs Linux, the extras 'study' and 'fast', and R with spatialreg, spdep and spData.
"""

import argparse
import json
import os
import re
import subprocess
import sys
import tempfile
import time
from importlib.metadata import version
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from validation.report import fill, markdown

from .data import PEERS_R, prepare

ROOT = Path(__file__).parent.parent
BIG = "delaunay-100000-0.5"


class Run(NamedTuple):
    seconds: float
    megabytes: float
    rho: float
    se: float


class Bench:
    """Runs each job once, in a process of its own, and remembers it in ``folder``."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder

    def __call__(self, job: str, data: str) -> Run:
        where = prepare(data, self.folder)
        record = where / f"{job.replace(':', '_')}.json"
        if not record.exists():
            command = [sys.executable, "-m", "benchmarks.worker", job, str(where)]
            if job.startswith("R:"):
                command = ["Rscript", str(PEERS_R), job[2:], str(where)]
            output = subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout
            record.write_text(json.dumps([float(v.replace("NA", "nan")) for v in output.split()]))
            print(job, data, output.strip(), file=sys.stderr)
        return Run(*json.loads(record.read_text()))

    def fastest(self, data: str, *jobs: str) -> Run:
        return min(self(job, data) for job in jobs)


def _import_time(module: str) -> Run:
    times = []
    for _ in range(7):
        start = time.perf_counter()
        subprocess.run([sys.executable, "-c", f"import {module}"], check=True)
        times.append(time.perf_counter() - start)
    return Run(min(times), np.nan, np.nan, np.nan)


def targets(run: Bench) -> pd.DataFrame:
    rows = []

    def add(
        job: str, ours: Run, peer: str, other: Run, goal: float, megabytes: float = np.inf
    ) -> None:
        """A positive goal is the speed-up to reach; a negative one, the most time allowed."""
        ratio = other.seconds / ours.seconds if goal > 0 else ours.seconds / other.seconds
        met = (ratio >= goal if goal > 0 else ratio <= -goal) and not ours.megabytes > megabytes
        unit = "× faster" if goal > 0 else "× the time"
        limits = {f"{abs(goal):g}{unit}": abs(goal), f"under {megabytes / 1024:g} GB": megabytes}
        target = ", ".join(text for text, limit in limits.items() if limit < np.inf)
        cells = job, f"{ours.seconds:.3g}", round(ours.megabytes, 0), peer, f"{other.seconds:.3g}"
        rows.append((*cells, f"{ratio:.3g}{unit}", target, "met" if met else "**missed**"))

    small, matrix, sar = "delaunay-3000-0.5", run("R:Matrix", BIG), run("ours:sar", BIG)
    spreg = run.fastest(small, "spreg:LU", "spreg:ord", "spreg:full")
    add("SAR by ML, 3,000", run("ours:sar", small), "spreg's fastest", spreg, 30)
    add("SAR by ML", sar, "spatialreg Matrix", matrix, 10)
    add("SAR by ML", sar, "spatialreg MC", run("R:MC", BIG), 1)
    add("the same, exact", run("ours:sar:exact", BIG), "spatialreg Matrix", matrix, 3)
    add("exact, with `fast`", run("ours:sar:exact:fast", BIG), "spatialreg Matrix", matrix, 10)
    for flag, form in (("", "libpysal W"), (":csr", "scipy matrix")):
        million, tenth = (run(f"ours:impacts{flag}", d) for d in ("delaunay-1000000-0.5", BIG))
        add(f"ML and impacts, 1,000,000, {form}", million, "ours at 100,000", tenth, -15, 4096)
    for rho in ("0.5", "0.9"):
        network, flat = (run("ours:sar", f"{g}-100000-{rho}") for g in ("network", "delaunay"))
        add(f"SAR by ML, scale-free, ρ = {rho}", network, "ours on Delaunay", flat, -5)
    add("SARMA by ML", run("ours:sarma", f"{BIG}-0.4"), "our SAR", sar, -15, 2048)
    two = run("ours:2sls", BIG)
    add("2SLS", two, "the faster peer", run.fastest(BIG, "spreg:2sls", "R:stsls"), 2)
    add("GMM", run("ours:gmm", BIG), "our 2SLS", two, -10, 1024)
    add("adjusted scores", run("ours:adjusted", BIG), "our ML", sar, -5)
    zones = "delaunay-1000000-0.5"
    for method in ("sar", "adjusted", "2sls"):
        title = {"sar": "ML", "2sls": "2SLS"}.get(method, "adjusted scores")
        absorbed, plain = (run(f"ours:{method}:csr{flag}", zones) for flag in (":absorb", ""))
        add(
            f"{title}, 1,000,000, 10,000 absorbed zones",
            absorbed,
            "without them",
            plain,
            -np.inf,
            4096,
        )
    for kind in ("davies", "bierens"):
        ours, literal = (run(f"{who}:{kind}", "elect80") for who in ("ours", "literal"))
        add(f"`{kind}`, elect80", ours, "dense formulas", literal, 100)
    add(
        "`spec_tests()`, Boston",
        run("ours:all", "boston"),
        "spreg ML_Lag",
        run("spreg:full", "boston"),
        -20,
    )
    add(
        "`spec_tests()`, house",
        run("ours:all", "house"),
        "spatialreg Matrix",
        run("R:Matrix", "house"),
        -100,
        2048,
    )
    for kind in ("moran", "reset", "davies", "bierens"):
        large, tenth = (run(f"ours:{kind}", d) for d in (BIG, "delaunay-10000-0.5"))
        add(f"`{kind}`", large, f"ours at 10,000 ({tenth.megabytes:.0f} MB)", tenth, -15)
    add(
        "`import spsmodels`",
        _import_time("spsmodels"),
        "`statsmodels.api`",
        _import_time("statsmodels.api"),
        -1.2,
    )
    names = ["job", "ours, s", "peak MB", "beside", "its time, s", "measured", "target", ""]
    return pd.DataFrame(rows, columns=names)


def panels(run: Bench) -> pd.DataFrame:
    """Ten periods each. Every fit has its default, clustered standard errors."""
    small, section = "delaunay-3000-0.5", run("ours:sar", BIG)
    peer, rows = run("spreg:fe:panel", small), []
    np.testing.assert_allclose(run("ours:sar:panel:unit", small).rho, peer.rho, 1e-5)
    jobs = [("two-way SAR by ML", "sar:panel", small)]
    jobs += [
        (title, job, BIG)
        for title, job in {
            "two-way SAR by ML": "sar:panel",
            "the same, by adjusted scores": "adjusted:panel",
            "dynamic": "sar:panel:dynamic",
            "random effects": "sar:panel:random",
        }.items()
    ]
    for title, job, data in jobs:
        ours = run(f"ours:{job}", data)
        ratio = f"{ours.seconds / section.seconds:.3g}× our cross-section ({section.seconds:.3g} s)"
        if data == small:
            ratio = f"{peer.seconds / ours.seconds:.3g}× faster than spreg ({peer.seconds:.3g} s)"
        units = f"{int(data.split('-')[1]):,}"
        rows.append((title, units, f"{ours.seconds:.3g}", round(ours.megabytes, 0), ratio))
    return pd.DataFrame(rows, columns=["job", "units", "ours, s", "peak MB", "beside"])


def agreement(run: Bench) -> pd.DataFrame:
    """Default ML beside spatialreg's exact sparse fit, and beside our own exact one."""
    rows = []
    sets = [f"{graph}-100000-{rho}" for graph in ("delaunay", "knn") for rho in (0.5, 0.9)]
    for data in (*sets, "house"):
        ours, exact = run("ours:sar", data), run("ours:sar:exact:fast", data)
        peer = run("R:LU" if "knn" in data else "R:Matrix", data)
        moved, widened = abs(ours.rho - exact.rho) / exact.se, abs(ours.se / exact.se - 1)
        if abs(exact.rho - peer.rho) > 0.01 * exact.se or moved > 0.05 or widened > 0.01:
            raise SystemExit(f"The estimates disagree on {data}: {ours}, {exact}, {peer}")
        times = (f"{item.seconds:.3g}" for item in (ours, exact, peer))
        rows.append(
            (data, *times, f"{abs(exact.rho - peer.rho):.0e}", f"{moved:.4f}", f"{widened:.2%}")
        )
    pairs = [("ours:sar", "spreg:full", "delaunay-3000-0.5")]
    for ours_job, peer_job, data in [
        *pairs,
        *(("ours:2sls", p, BIG) for p in ("spreg:2sls", "R:stsls")),
    ]:
        np.testing.assert_allclose(run(ours_job, data)[2:], run(peer_job, data)[2:], 1e-5)
    names = ["data (graph-n-ρ)", "default, s", "exact with `fast`, s", "spatialreg, s"]
    names += ["exact ρ less spatialreg's", "default less exact, in SE", "change in SE"]
    return pd.DataFrame(rows, columns=names)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    parser.add_argument("--folder", type=Path, help="keep data and timings here, to resume a run")
    parser.add_argument("--panels", action="store_true", help="only the table of panels")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        run = Bench(args.folder or Path(scratch))
        fill(ROOT / "docs" / "performance.md", {"panels": markdown(panels(run))})
        if args.panels:
            return
        tables = {"targets": markdown(targets(run)), "agreement": markdown(agreement(run))}
        kernel = run("ours:kernel", BIG)
    tables["kernel"] = (
        f"At n = 100,000 it took {kernel.seconds:.0f} s and {kernel.megabytes:.0f} MB."
    )
    blas = 'basename(dirname(extSoftVersion()["BLAS"]))'
    script = f'cat(format(packageVersion("spatialreg")), "on", {blas})'
    peer = subprocess.run(
        ["Rscript", "-e", script], check=True, capture_output=True, text=True
    ).stdout
    cpu = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())[1]
    packages = ", ".join(f"{name} {version(name)}" for name in ("numpy", "scipy", "spreg"))
    tables["machine"] = f"{cpu}, {os.cpu_count()} cores; {packages}, spatialreg {peer}."
    fill(ROOT / "docs" / "performance.md", tables)


if __name__ == "__main__":
    main()
