"""Give a warning once for a whole search or cross-validation, and always for a direct fit."""

import inspect
import warnings
from collections.abc import Hashable
from types import FrameType

_LOOPS = "sklearn.model_selection"
_MARK = "__skqrmiss_warned__"


def warn_once_per_loop(message: str, category: type[Warning], key: Hashable = None) -> None:
    """Warn, unless an enclosing loop of fits has already given this `category` and `key`.

    Python's own filter cannot do it: the figures in the message differ between folds, and
    scikit-learn resets the filter's memory. The record lives in the loop's outermost frame, so it
    ends with that call; in a joblib worker process it lasts as long as the worker.
    """
    outermost: FrameType | None = None
    frame, depth, stacklevel = inspect.currentframe(), 1, 0
    while frame is not None:
        module = frame.f_globals.get("__name__", "")
        if module.startswith(_LOOPS) or (outermost and module.startswith("joblib.externals")):
            outermost = frame
        if not stacklevel and not module.startswith("skqrmiss."):
            stacklevel = depth
        frame, depth = frame.f_back, depth + 1
    if outermost is None:
        warnings.warn(message, category, stacklevel=stacklevel)
        return
    given = outermost.f_locals.setdefault(_MARK, set())
    if (category, key) not in given:
        suffix = " (Not repeated for the other fits of this run.)"
        warnings.warn(message + suffix, category, stacklevel=stacklevel)
        given.add((category, key))
