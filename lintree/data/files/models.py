"""Saved results and tensors."""

from typing import Any

import numpy as np

from lintree.base import archive
from lintree.base.messages import from_parts, parts_of
from lintree.control.history import Status, restored_history, stored_history
from lintree.data.files.model_checks import checked_model
from lintree.data.result import Result, bands_of
from lintree.evidence.bands import Bands, Deferred
from lintree.evidence.choices import restored_choices, stored_choices
from lintree.tensors.tree import Tree
from lintree.tensors.tree_tensor import TreeTensor

_VERSION = 4


def save(result: Result | TreeTensor, path: archive.PathLike) -> None:
    """Store a result, or a tensor alone, in one ``.npz`` file, without pickle.

    All of it is stored but the data, so a loaded result has no `filled`; its intervals are
    computed now, if they have not been yet. Labels that NumPy holds as Python objects are stored
    as their text.

    Parameters
    ----------
    result : Result or TreeTensor
    path : path
        The file's exact name. It is replaced only once the new content is complete.
    """
    if not isinstance(result, Result | TreeTensor):
        raise TypeError(
            f"result must be a Result or TreeTensor, got {type(result).__name__}: "
            "save(result, path)"
        )
    tensor = result if isinstance(result, TreeTensor) else result.tensor
    network = {"ndim": tensor.tree.ndim, "tree": tensor.tree.family, "cores": tensor.cores}
    rest = {"bare": True} if isinstance(result, TreeTensor) else _findings(result)
    archive.write(path, "model", _VERSION, network | rest)


def _findings(result: Result) -> dict[str, Any]:
    labels = result.labels and [
        np.array(list(map(str, texts))) if texts.dtype.hasobject else texts
        for texts in result.labels
    ]
    return {
        "success": result.success,
        "status": result.status.value,
        "message": result.message,
        "message_parts": parts_of(result.message),
        "error_estimate": result.error_estimate,
        "tensor_error": result.tensor_error,
        "ranks": list(result.ranks.items()),
        "history": stored_history(result.history),
        "method": result.method,
        "names": result.names,
        "labels": labels,
        **stored_choices(result.choices),
        "variable_errors": result.variable_errors,
        "evaluations": result.evaluations,
        "outliers": result.outliers,
        "intervals": (bands := bands_of(result)) and bands.stored(),
    }


def load(path: archive.PathLike) -> Any:
    """Return what `save` stored, with this or any earlier release.

    Parameters
    ----------
    path : path

    Returns
    -------
    Result or TreeTensor

    Raises
    ------
    ValueError
        If the file is damaged, is no model, or comes from a newer release.
    """
    with archive.reading(path, "model", _VERSION) as content:
        tensor = TreeTensor(Tree(content["tree"], content["ndim"]), content["cores"])
        if content.get("bare"):
            return tensor
        names, labels = (content[key] and tuple(content[key]) for key in ("names", "labels"))
        bands, parts = content.get("intervals"), content.get("message_parts")
        result = Result(
            tensor=tensor,
            success=bool(content["success"]),
            status=Status(content["status"]),
            message=from_parts(parts) if parts else str(content["message"]),
            error_estimate=float(content["error_estimate"]),
            tensor_error=content.get("tensor_error"),
            ranks={tuple(modes): int(rank) for modes, rank in content["ranks"]},
            history=tuple(restored_history(content["history"])),
            method=str(content["method"]),
            names=names,
            labels=labels,
            choices=restored_choices(content),
            variable_errors=content.get("variable_errors"),
            outliers=content.get("outliers", np.empty(0, np.intp)),
            evaluations=content.get("evaluations") and tuple(content["evaluations"]),
            _bands=bands and Deferred(Bands.restored(bands, tensor.tree)),
        )
        return checked_model(result)


def load_result(path: archive.PathLike) -> Result:
    """Do as `load`, and refuse a tensor alone."""
    if not isinstance(result := load(path), Result):
        raise ValueError(f"{path} holds a tensor alone, not a model; read it with lintree.load")
    return result
