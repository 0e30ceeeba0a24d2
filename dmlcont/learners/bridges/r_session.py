"""Calls into an embedded R that leave no trace there, and print nothing.

Only `rpy2.rinterface` is used. It is the same in rpy2 3.5 and 3.6, and no converter that the user
has activated can reach it.
"""

import ctypes
import logging
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.metadata import version
from typing import Any

import numpy as np

from dmlcont.arrays import Floats
from dmlcont.catching import caught, restoring_environment
from dmlcont.errors import import_extra

LIBRARY_PATH = "LD_LIBRARY_PATH"  # rpy2 changes it, which can give workers the wrong libpython

# Runs the function that `source` defines, and returns list(status, value or message).
GUARD = """
function(source, seed, ...) {
  home <- globalenv()
  state <- home$.Random.seed
  kinds <- RNGkind()
  messages <- sink.number(type = "message")
  void <- file(nullfile(), "w")
  sink(void)
  sink(void, type = "message")
  on.exit({
    sink(getConnection(messages), type = "message")
    sink()
    close(void)
    if (is.null(state)) {
      suppressWarnings(do.call(RNGkind, as.list(kinds)))
      set.seed(NULL)
      rm(".Random.seed", envir = home)
    } else {
      assign(".Random.seed", state, envir = home)
      sample.int(1, 0) # reloads it: reticulate later writes back whatever R holds inside
    }
  })
  set.seed(seed, "Mersenne-Twister", "Inversion", "Rejection")
  tryCatch(
    list("done", suppressMessages(suppressWarnings(eval(str2lang(source))(...)))),
    error = function(e) list("error", enc2utf8(paste(conditionMessage(e), collapse = " "))),
    interrupt = function(e) list("interrupt", "")
  )
}
"""


def start(needed_by: str) -> None:
    """Start R, or raise an ImportError that says what is missing and how to get it."""
    with _silence(), restoring_environment(LIBRARY_PATH):
        situation = import_extra("rpy2.situation", needed_by=needed_by, extra="r")
        home = situation.get_r_home()
        if not (home and os.path.isdir(os.path.join(home, "library", "base"))):
            raise ImportError(
                f"{needed_by} needs R, which was not found: install R and put it on the PATH, "
                "or set R_HOME to its folder."
            )
        try:
            _guard()
        except Exception as error:
            if "symbol" not in str(error):
                raise
            raise ImportError(_mismatch(needed_by)) from error


def call(source: str, *arguments: Any, seed: int = 0) -> Any:
    """Call the R function whose code is `source`, and return its value as an R object.

    Arrays become numeric vectors and matrices, sequences of text become character vectors, a dict
    becomes a named list, and R objects stay as they are. An error in R is a RuntimeError.
    """
    guard = _guard()
    with _rinterface().openrlib.rlock, _interruptible():
        values = [_to_r(value) for value in (source, seed % (2**31 - 1), *arguments)]
        status, value = _call_with_gil(guard, values) if _inside_r() else guard(*values)
        if status[0] == "interrupt":
            raise KeyboardInterrupt
        if status[0] == "error":
            raise RuntimeError(f"R stopped with: {value[0].strip()}")
    return value


def numbers(source: str, *arguments: Any, seed: int = 0) -> Floats:
    """Call an R function that returns doubles, and return them column after column."""
    with _rinterface().openrlib.rlock:
        values = call(source, *arguments, seed=seed)
        return np.array(values.memoryview()).ravel(order="F")


def _rinterface() -> Any:
    return import_module("rpy2.rinterface")


@cache
def _guard() -> Any:
    if _inside_r():
        _r_with_gil().R_gc()  # so that no finalizer is left to run while rpy2 starts
    with _silence(), restoring_environment(LIBRARY_PATH):
        r = _rinterface()
        if not r.embedded.isinitialized():
            handler = signal.getsignal(signal.SIGINT)
            r.initr()
            if handler is not None and signal.getsignal(signal.SIGINT) is not handler:
                signal.signal(signal.SIGINT, handler)
    # In base R's environment, nothing that the user has defined can mask a function of ours.
    return r.evalr(GUARD, envir=r.baseenv)


def _inside_r() -> bool:
    return "rpycall" in sys.builtin_module_names  # reticulate's own module


def _r_with_gil() -> ctypes.PyDLL:
    return ctypes.PyDLL("R.dll" if os.name == "nt" else None)  # type: ignore[arg-type]


def _call_with_gil(function: Any, arguments: list[Any]) -> Any:
    """Call R without letting go of the GIL, as rpy2 would.

    R may free reticulate's Python objects at any time, and without the GIL that ends the process.
    """
    r, (expression, place) = _rinterface(), _mailbox()
    place["call"] = r.ListSexpVector([function, *arguments])
    failed = ctypes.c_int()
    addresses = (ctypes.c_void_p(item.rid) for item in (expression, place))
    _r_with_gil().R_tryEval(*addresses, ctypes.byref(failed))
    result, place["call"], place["result"] = place["result"], r.NULL, r.NULL
    if failed:
        raise RuntimeError("R stopped with an error that could not be caught.")
    return result


@cache
def _mailbox() -> tuple[Any, Any]:
    r = _rinterface()
    place = r.evalr("list2env(list(result = NULL), parent = baseenv())", envir=r.baseenv)
    return r.parse("result <- do.call(call[[1]], call[-1], quote = TRUE)")[0], place


def _to_r(value: Any) -> Any:
    r = _rinterface()
    if isinstance(value, r.Sexp):
        return value
    if value is None:
        return r.NULL
    if isinstance(value, dict):
        items = r.ListSexpVector([_to_r(item) for item in value.values()])
        items.names = r.StrSexpVector(list(value))
        return items
    array = np.asarray(value)
    if array.dtype.kind == "U":
        return r.StrSexpVector(array.ravel().tolist())
    if array.dtype.kind == "b":
        return r.BoolSexpVector(array.ravel().tolist())
    vector = r.FloatSexpVector.from_memoryview(array.astype(float).ravel(order="F").data)
    if array.ndim == 2:  # grf refuses an array of one dimension, so a vector gets none
        vector.do_slot_assign("dim", r.IntSexpVector(array.shape))
    return vector


@contextmanager
def _silence() -> Iterator[None]:
    """Hold back rpy2's remarks on how it found R, and on running inside reticulate."""
    logger = logging.getLogger("rpy2")
    level = logger.level
    logger.setLevel(logging.CRITICAL)
    try:
        with caught():
            yield
    finally:
        logger.setLevel(level)


@contextmanager
def _interruptible() -> Iterator[None]:
    """Pass Ctrl-C on to R. Raised in Python, it would be lost inside one of rpy2's callbacks."""
    if (
        os.name == "nt"
        or threading.current_thread() is not threading.main_thread()
        or signal.getsignal(signal.SIGINT) is not signal.default_int_handler
    ):
        yield
        return
    library = _rinterface().openrlib.rlib
    pressed = False

    def note(*_: object) -> None:
        nonlocal pressed
        pressed = True
        library.R_interrupts_pending = 1

    signal.signal(signal.SIGINT, note)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, signal.default_int_handler)
        if pressed:
            library.R_interrupts_pending = 0
            raise KeyboardInterrupt from None


def _mismatch(needed_by: str) -> str:
    """Word the failure of an rpy2 that looks for a C function which this R does not have."""
    found = f"{needed_by} cannot start R: rpy2 {version('rpy2')}"
    if version("rpy2").startswith("3.5."):
        return f"{found} does not fit this version of R. Run `pip install --upgrade rpy2`."
    return (
        f"{found} is too new for this version of R. Update R, or run "
        "`pip uninstall rpy2 rpy2-rinterface rpy2-robjects` and then `pip install rpy2==3.5.17`."
    )
