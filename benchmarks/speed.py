"""Time and memory of a fit, from a frame in memory to standard errors.

    python benchmarks/speed.py peers [WORKLOAD ...] [--only glum,R]   beside whichever peers are installed
    python benchmarks/speed.py growth                                 from 1e5 to 1e7 rows
    python benchmarks/speed.py levels                                 a factor of 200 or 2,000 levels
    python benchmarks/speed.py after                                  the work that follows a fit

Each measurement has a process of its own. Memory is the growth of the peak resident size (Linux only).
--avx2 keeps numpy and OpenBLAS off AVX-512, as on most laptops. `levels` fails if a ratio is above its limit.
"""

import argparse
import importlib.util
import multiprocessing
import os
import re
import shutil
import statistics
import subprocess
import tempfile
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from contextlib import suppress
from pathlib import Path

import numpy as np
from tabulate import tabulate
from workloads import FITTERS, MANY_LEVELS, WORKLOADS

AVX2 = {"OPENBLAS_CORETYPE": "Haswell", "NPY_DISABLE_CPU_FEATURES": "X86_V4 AVX512_ICL AVX512_SPR"}
R_TIMING = """
d <- read.csv("table.csv", stringsAsFactors = TRUE)
seconds <- c()
while (length(seconds) < 101 && sum(seconds) < 8) {{
  began <- Sys.time()
  s <- summary(glm({work.formula}, {work.family}("{work.link}"), d))
  seconds <- c(seconds, difftime(Sys.time(), began, units = "secs"))
}}
cat(median(seconds), "NaN", sprintf("%.15g", s$deviance))
"""


def megabytes(field):
    with suppress(OSError):
        return int(re.search(rf"{field}:\s*(\d+)", Path("/proc/self/status").read_text()).group(1)) / 1024
    return float("nan")


def timed(function, budget=3):
    """The median seconds over as many runs as the budget allows, the first run's memory, and the result."""
    with suppress(OSError):
        Path("/proc/self/clear_refs").write_text("5")  # forgets the peak so far
    before, seconds = megabytes("VmRSS"), []
    while len(seconds) < 101 and sum(seconds) < budget:
        result, began = None, time.perf_counter()
        result = function()
        seconds.append(time.perf_counter() - began)
        if len(seconds) == 1:
            grown = megabytes("VmHWM") - before
    return statistics.median(seconds), grown, result


def measure_here(name, work):
    warnings.simplefilter("ignore")
    warm_up = work._replace(rows=min(work.rows, 5000), levels=tuple(min(k, 200) for k in work.levels))
    FITTERS[name](warm_up, warm_up.table())()
    seconds, grown, deviance = timed(FITTERS[name](work, work.table()))
    return seconds, grown, float(deviance())


def measure(name, work):
    """Seconds, megabytes and the deviance."""
    if name != "R":
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            return pool.submit(measure_here, name, work).result()
    with tempfile.TemporaryDirectory() as folder:
        work.table().to_csv(Path(folder, "table.csv"), index=False)
        Path(folder, "time.R").write_text(R_TIMING.format(work=work))
        printed = subprocess.run(
            ["Rscript", "time.R"], cwd=folder, capture_output=True, text=True, check=True
        )
    return tuple(map(float, printed.stdout.split()))


def peers(workloads, only):
    installed = [name for name in FITTERS if name != "glmr" and importlib.util.find_spec(name)]
    names = [
        "glmr",
        *(
            filter(None, only.split(","))
            if only is not None
            else installed + ["R"] * bool(shutil.which("Rscript"))
        ),
    ]
    rows = []
    for workload in workloads:
        results = [measure(name, WORKLOADS[workload]) for name in names]
        if not np.allclose([deviance for _, _, deviance in results], results[0][2], rtol=1e-6):
            raise SystemExit(f"The deviances differ on {workload}: {dict(zip(names, results, strict=True))}")
        cells = [
            f"{seconds:.3g} s" + (f", {grown:.0f} MB" if grown > 0.5 else "") for seconds, grown, _ in results
        ]
        fastest = min((seconds for seconds, _, _ in results[1:]), default=np.nan)
        rows.append([workload, *cells, f"{results[0][0] / fastest:.2f}"])
    print(tabulate(rows, ["Workload", *names, "glmr / fastest peer"], "github"))


def growth(workloads):
    rows = []
    for workload in workloads:
        results = [measure("glmr", WORKLOADS[workload]._replace(rows=10**power)) for power in (5, 6, 7)]
        rows.append([workload, *(f"{seconds:.3g} s, {grown:.0f} MB" for seconds, grown, _ in results)])
    print(tabulate(rows, ["Workload", "1e5 rows", "1e6 rows", "1e7 rows"], "github"))


def levels():
    results = {name: measure("glmr", case.work) for name, case in MANY_LEVELS.items()}
    rows, within = [], True
    for name, (_, against, limit) in MANY_LEVELS.items():
        seconds, grown, _ = results[name]
        rows.append([name, f"{seconds:.3f} s, {grown:.0f} MB"])
        if against:
            ratio = seconds / results[against][0]
            rows[-1] += [f"{ratio:.1f} × {against}", limit]
            within &= ratio <= limit
    print(tabulate(rows, ["Case", "Fit", "Ratio", "Limit"], "github"))
    raise SystemExit(not within)


def after(workloads):
    import glmr

    def refit(m):  # so that nothing is left over from the run before
        return glmr.update(m)

    tasks = {
        "fit": refit,
        "predict, with errors": lambda m: glmr.predict(m, se_fit=True),
        "fit and hatvalues": lambda m: glmr.hatvalues(refit(m)),
        "fit and vcovHC": lambda m: glmr.vcovHC(refit(m)),
        "anova": glmr.anova,
        "drop1": glmr.drop1,
        "confint, one coefficient": lambda m: glmr.confint(m, "x0"),
    }
    rows = []
    for workload in workloads:
        work = WORKLOADS[workload]
        m = glmr.glm(work.formula, getattr(glmr, work.family)(work.link), work.table())
        seconds = [timed(lambda task=task, m=m: task(m), budget=2)[0] for task in tasks.values()]
        rows.append([workload, len(work.predictors), *(f"{s / seconds[0]:.1f}" for s in seconds[1:])])
    print("Time as a multiple of one fit")
    print(tabulate(rows, ["Workload", "Terms", *list(tasks)[1:]], "github"))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("benchmark", choices=["peers", "growth", "levels", "after"])
    parser.add_argument("workloads", nargs="*", metavar="WORKLOAD", help=", ".join(WORKLOADS))
    parser.add_argument("--only", help="the peers to run, separated by commas; '' for none")
    parser.add_argument("--avx2", action="store_true", help="use no AVX-512")
    options = parser.parse_args()
    if options.avx2 and options.benchmark == "after":
        parser.error(f"`after` runs in this process, so set these instead of --avx2: {AVX2}")
    if options.avx2:
        os.environ.update(AVX2)  # the measuring processes inherit it
    if options.benchmark == "peers":
        peers(options.workloads or list(WORKLOADS), options.only)
    elif options.benchmark == "levels":
        levels()
    else:
        {"growth": growth, "after": after}[options.benchmark](options.workloads or list(WORKLOADS)[1:])
