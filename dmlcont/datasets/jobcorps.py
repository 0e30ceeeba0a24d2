"""The Job Corps data, downloaded once and checked."""

import hashlib
import io
import os
from pathlib import Path

import pandas as pd

from dmlcont.errors import DataError

URL = (
    "https://raw.githubusercontent.com/KColangelo/Double-ML-Continuous-Treatment/"
    "5e2cd6c1b6bcbf372e0c06c089c85543e457e175/Empirical%20Application/emp_app.csv"
)
SHA256 = "142bb9fcd1bb5e2b04d167f32900077601211834755e0bd566cf45e955c65141"
FILE_NAME = "jobcorps.csv"
BY_HAND = f"save the file as {FILE_NAME} in a folder, and set DMLCONT_DATA to that folder"


def fetch_jobcorps() -> pd.DataFrame:
    """Return the Job Corps sample that Colangelo and Lee (2023) analyse.

    The file comes from the authors' repository (MIT licence) at a fixed commit. It is checked
    against its SHA-256 hash, and kept in ``dmlcont`` under ``XDG_CACHE_HOME`` or ``~/.cache``.
    If the environment variable ``DMLCONT_DATA`` names a folder that holds ``jobcorps.csv``, that
    file is read instead.

    Returns
    -------
    DataFrame
        4,024 trainees: ``y``, the percentage of weeks employed in the second year; ``d``, the hours
        of training in the first year; and 49 coded covariates.

    Raises
    ------
    ConnectionError
        If the download fails.
    DataError
        If the file is not the one expected.
    """
    return pd.read_csv(io.BytesIO(_content()), index_col=0).reset_index(drop=True)


def _content() -> bytes:
    folder = os.environ.get("DMLCONT_DATA")
    if folder and (local := Path(folder).expanduser() / FILE_NAME).is_file():
        return _checked(local.read_bytes(), str(local), f"Replace it with {URL}")

    cache = Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache") / "dmlcont" / FILE_NAME
    # A copy that was cut short or damaged fails the hash, and is downloaded again.
    if cache.is_file() and _digest(content := cache.read_bytes()) == SHA256:
        return content
    content = _checked(_download(), f"The download from {URL}", f"Try again, or {BY_HAND}.")
    try:
        cache.parent.mkdir(parents=True, exist_ok=True)
        cache.write_bytes(content)
    except OSError:
        pass  # a read-only home folder costs only another download
    return content


def _download() -> bytes:
    from http.client import HTTPException
    from urllib.request import urlopen

    try:
        with urlopen(URL, timeout=30) as response:
            return response.read()
    except (OSError, HTTPException) as error:
        raise ConnectionError(
            f"Could not download {URL} ({error}). Check the connection, or {BY_HAND}."
        ) from error


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()


def _checked(content: bytes, source: str, remedy: str) -> bytes:
    if _digest(content) != SHA256:
        raise DataError(
            f"{source} is not the Job Corps file: its SHA-256 hash is {_digest(content)}, "
            f"not {SHA256}. {remedy}"
        )
    return content
