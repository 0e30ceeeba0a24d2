"""The saved format: strict JSON with a version and a checksum. See docs/format.md."""

import hashlib
import json
import os
import secrets
import shutil
import stat
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from dmlcont.errors import DataError
from dmlcont.results.records import Findings, FitInfo
from dmlcont.results.storage.codec import decode, encode
from dmlcont.results.storage.migration import migrate

FORMAT = "dmlcont"
# Whoever changes a record's keys after a release raises this number, and adds a step to
# migration.py for any that have no default.
FORMAT_VERSION = 4

Records = tuple[type[Findings], type[FitInfo]]


def write(path: str | os.PathLike[str], kind: str, findings: Findings, info: FitInfo) -> None:
    """Save a fit. If anything fails, a file that was at `path` stays as it was."""
    content = encode({"kind": kind, "info": info, "findings": findings})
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
                _copy_access(target, draft)
            file.write(text)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        draft.unlink(missing_ok=True)


def _copy_access(target: Path, draft: Path) -> None:
    """Give the new file the old one's group, owner and permissions, as far as we are allowed."""
    old = target.stat()
    for owner, group in ((-1, old.st_gid), (old.st_uid, -1)):
        with suppress(AttributeError, OSError):  # Windows has neither
            os.chown(draft, owner, group)
    shutil.copymode(target, draft)


def read(
    path: str | os.PathLike[str], kinds: Mapping[str, Records]
) -> tuple[str, Findings, FitInfo]:
    """Read a saved result of one of some `kinds`, or say what is wrong with the file."""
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
        return _records(migrate(document.get("content"), version), kinds)
    except (ValueError, RecursionError) as error:
        raise DataError(f"{path} is damaged: {error}. {remedy}") from None


def _records(content: Any, kinds: Mapping[str, Records]) -> tuple[str, Findings, FitInfo]:
    if not (isinstance(content, dict) and content.keys() == {"kind", "info", "findings"}):
        raise ValueError("content does not have the fields kind, info, findings")
    if not (isinstance(kind := content["kind"], str) and kind in kinds):
        raise ValueError(f"its kind of result is unknown: {kind!r:.60}")
    findings = decode(kinds[kind][0], content["findings"], "content.findings")
    info = decode(kinds[kind][1], content["info"], "content.info")
    if len(findings.groups) != len(info.groups):
        raise ValueError("its parts disagree on the number of groups")
    for each in (findings, *findings.groups):
        if any(array is not None and array.shape != shape for array, shape in info.shapes(each)):
            raise ValueError("its arrays disagree in size")
    return kind, findings, info


def _checksum(content: Any) -> str:
    """Hash the content, whatever the file's layout: a changed digit is still valid JSON."""
    canonical = json.dumps(content, sort_keys=True, separators=(",", ":"))
    return hashlib.sha256(canonical.encode()).hexdigest()
