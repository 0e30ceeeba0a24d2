"""Data beyond one machine: random shards of a Dask frame, fitted apart and averaged."""

from dmlcont.shards.fit import fit_dask, is_dask

__all__ = ["fit_dask", "is_dask"]
