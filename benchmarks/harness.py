"""Running a simulation's samples in parallel, and resuming after an interruption."""

import argparse
import hashlib
import json
import shutil
import tempfile
import time
import warnings
from contextlib import ExitStack
from pathlib import Path

import numpy as np
from joblib import Parallel, delayed, parallel_config

import dmlcont

HERE = Path(__file__).parent
BATCH = 50  # samples between two writes


def arguments(description, samples):
    """Start a command line with the options that all simulations share."""
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--samples", type=int, default=samples)
    parser.add_argument("--jobs", type=int, default=-1, help="processes; -1 is one a core")
    parser.add_argument("--dask", metavar="ADDRESS", help="run on this Dask scheduler's workers")
    parser.add_argument("--results", type=Path, default=HERE / "results", help="where to resume")
    return parser


def simulate(one_sample, setting, options):
    """Return ``one_sample(seed, **setting)`` for each seed, as a dict of stacked arrays.

    Finished samples are kept on disk under a hash of the setting and the code, so a second run
    resumes the first, and a change to the code starts afresh.
    """
    options.results.mkdir(parents=True, exist_ok=True)
    store = options.results / f"{one_sample.__name__}-{_fingerprint(setting)}.jsonl"
    done = _read(store)
    seeds = [seed for seed in range(options.samples) if seed not in done]
    with _pool(options) as stack, store.open("a") as file:
        parallel = stack.enter_context(Parallel(n_jobs=options.jobs))
        for start in range(0, len(seeds), BATCH):
            batch = seeds[start : start + BATCH]
            for record in parallel(delayed(_record)(one_sample, seed, setting) for seed in batch):
                done[record["seed"]] = record
                print("\n" + json.dumps(record), file=file, end="", flush=True)
    records = [done[seed] for seed in range(options.samples)]
    return {key: np.array([record[key] for record in records]) for key in records[0]}


def _record(one_sample, seed, setting):
    start = time.process_time()
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", dmlcont.DMLWarning)
        found = one_sample(seed, **setting)
    found |= {"seed": seed, "seconds": time.process_time() - start}
    return {key: np.asarray(value).tolist() for key, value in found.items()}


def _pool(options):
    stack = ExitStack()
    if options.dask:
        from distributed import Client

        client = stack.enter_context(Client(options.dask))
        folder = stack.enter_context(tempfile.TemporaryDirectory())
        client.upload_file(shutil.make_archive(f"{folder}/designs", "zip", HERE, "designs"))
        client.upload_file(str(HERE / "harness.py"))
        stack.enter_context(parallel_config(backend="dask"))
    return stack


def _fingerprint(setting):
    digest = hashlib.sha256(json.dumps(setting, sort_keys=True).encode())
    for root in (Path(dmlcont.__file__).parent, HERE / "designs"):
        for path in sorted(root.rglob("*.py")):
            digest.update(path.read_bytes())
    return digest.hexdigest()[:16]


def _read(store):
    done = {}
    for line in store.read_text().splitlines() if store.exists() else []:
        try:
            record = json.loads(line)
        except json.JSONDecodeError:
            continue  # cut short by the interruption
        done[record["seed"]] = record
    return done


def print_row(*cells, header=False):
    """Print a line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" * len(cells) + "|")
