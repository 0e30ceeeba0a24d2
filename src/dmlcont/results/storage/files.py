"""The saved format: strict JSON with a version and a checksum. See docs/compatibility.md."""

import hashlib
import json
import os
import secrets
import shutil
import stat
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from dmlcont.errors import DataError
from dmlcont.inference.findings import Findings
from dmlcont.results.info import FitInfo
from dmlcont.results.storage.codec import decode, encode

FORMAT = "dmlcont"
# The fields of Findings and FitInfo are the format. Whoever changes them raises this number,
# and has `read` bring the content of older files up to date before it is decoded.
FORMAT_VERSION = 1


@dataclass(frozen=True)
class _Content:
    info: FitInfo
    findings: Findings


def write(path: str | os.PathLike[str], findings: Findings, info: FitInfo) -> None:
    """Save a fit. If anything fails, a file that was at `path` stays as it was."""
    content = encode(_Content(info, findings))
    document = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "sha256": _checksum(content),
        "content": content,
    }
    text = json.dumps(document, allow_nan=False) + "\n"

    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"Cannot save to {path}: there is no folder {target.parent}.")
    # A rename would replace a device or a write-protected file as readily as any other.
    if target.exists() and not target.is_file():
        raise FileExistsError(f"Cannot save to {path}: it is a folder or a device. Name a file.")
    if target.exists() and not target.stat().st_mode & stat.S_IWUSR:
        raise PermissionError(f"Cannot save to {path}: the file is read-only.")
    draft = target.with_name(f".dmlcont-{secrets.token_hex(8)}.tmp")
    try:
        with draft.open("x", encoding="ascii") as file:
            if target.exists():
                shutil.copymode(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> tuple[Findings, FitInfo]:
    """Read a saved fit, or say what is wrong with the file."""
    raw = Path(path).expanduser().read_bytes()
    foreign = f"{path} is not a fit saved by dmlcont. Load a file that fit.save() wrote."
    remedy = "Restore it from a copy, or fit and save again."
    try:
        document = json.loads(raw)
    except (ValueError, RecursionError):
        opening = f'{{"format":"{FORMAT}"'.encode()
        if opening.startswith(b"".join(raw[:100].split())[: len(opening)]):
            raise DataError(f"{path} is truncated or damaged: not valid JSON. {remedy}") from None
        raise DataError(foreign) from None
    if not isinstance(document, dict) or document.get("format") != FORMAT:
        raise DataError(foreign)

    version = document.get("format_version")
    if type(version) is int and version > FORMAT_VERSION:
        raise DataError(
            f"{path} was saved by a newer dmlcont, in format version {version}; this one reads up "
            f"to version {FORMAT_VERSION}. Upgrade dmlcont to load it."
        )
    try:
        if type(version) is not int or version < 1:
            raise ValueError("it has no valid format version")
        if document.get("sha256") != _checksum(document.get("content")):
            raise ValueError("its content does not match its checksum")
        content = decode(_Content, document.get("content"), "content")
        _check_shapes(content.findings, content.info)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged: {error}. {remedy}") from None
    return content.findings, content.info


def _checksum(content: Any) -> str:
    """Hash the content, whatever the file's layout: a changed digit is still valid JSON."""
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()


def _check_shapes(findings: Findings, info: FitInfo) -> None:
    grid, d = findings.grid, len(info.treatments)
    if grid.ndim != 2 or grid.size == 0 or not np.isfinite(grid).all():
        raise ValueError("its grid is not a table of doses")
    counts = grid.shape[1], len(findings.slopes), len(findings.histograms), len(info.dose_scales)
    if set(counts) != {d}:
        raise ValueError("its parts disagree on the number of treatments")
    if info.seed < 0:
        raise ValueError("its seed is negative")

    m, sensitivity = len(grid), findings.sensitivity
    f = sensitivity.factors.size
    expected: list[tuple[Any, tuple[int, ...]]] = [
        (findings.steps, (m, d)),
        (findings.split_spread, (m,)),
        (sensitivity.factors, (f,)),
        (sensitivity.values, (f, m)),
        (sensitivity.errors, (f, m)),
        *((column, (m,)) for column in vars(findings.diagnostics).values()),
    ]
    for effect in (findings.curve, *findings.slopes):
        expected.append((effect.bandwidth, (m, d)))
        for moments in (effect.corrected, effect.conventional):
            expected += [(moments.values, (m,)), (moments.covariance, (m, m))]
    for histogram in findings.histograms:
        bins = histogram.shares.size
        expected += [(histogram.shares, (bins,)), (histogram.edges, (bins + 1,))]
    if any(array.shape != shape or array.size == 0 for array, shape in expected):
        raise ValueError("its arrays disagree in size")
