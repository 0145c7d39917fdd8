"""Building a Nipype workflow by calling steps as if they were plain functions."""

import hashlib
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, fields, is_dataclass
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np
from nipype.pipeline.engine import Node, Workflow

import fpca_bids
from fpca_bids.engine.step import Step


@dataclass(frozen=True)
class Result:
    """A stand-in for what a step will return. Pass it, or a list of them, to later steps."""

    name: str
    lineage: tuple[str, ...]
    """The steps that lead to it, in an order in which they can run, ending with its own."""


class Graph:
    """The steps of one run, person or group."""

    def __init__(self, name: str) -> None:
        # Nipype allows only word characters and hyphens, and labels may hold a plus sign.
        self.workflow = Workflow(re.sub(r"[^\w-]", "--", name))
        self._results: dict[tuple[str, ...], Result] = {}
        self._nodes: dict[str, Node] = {}

    def add(self, function: Callable[..., Any], **arguments: Any) -> Result:
        """Add the node `function(**arguments)`, unless another analysis already has.

        It runs again when an argument changes, or a file that a `Path` among them names. So
        pass it only what it needs, never the whole settings.
        """
        upstream = _upstream_ports(arguments)
        linked = {port.partition("__")[0] for port in upstream}
        parameters = {name: value for name, value in arguments.items() if name not in linked}
        fingerprint = _digest([function.__module__, function.__name__, parameters])
        key = (fingerprint, *(f"{port}={result.name}" for port, result in upstream.items()))
        if key not in self._results:
            step = Step(function, parameters, list(upstream), fingerprint)
            self._results[key] = self._insert(step, upstream)
        return self._results[key]

    def _insert(self, step: Step, upstream: Mapping[str, Result]) -> Result:
        """Add a node for a step, named after its function, and connect its inputs."""
        base = step.function.__name__
        twins = sum(node.interface.function.__name__ == base for node in self._nodes.values())
        name = f"{base}_{twins + 1}" if twins else base
        node = self._nodes[name] = Node(step, name=name)
        self.workflow.add_nodes([node])
        for port, result in upstream.items():
            self.workflow.connect(self._nodes[result.name], "result", node, port)
        earlier = dict.fromkeys(step for result in upstream.values() for step in result.lineage)
        return Result(name, (*earlier, name))

    def use_threads(self, threads: int) -> None:
        """Let each step use this many BLAS threads."""
        for node in self._nodes.values():
            node.interface.threads = threads

    def tie_to_code(self) -> None:
        """Make the steps' cached results hold only for as long as the package stays the same."""
        for node in self._nodes.values():
            node.inputs.code = _code_digest()


def _upstream_ports(arguments: Mapping[str, Any]) -> dict[str, Result]:
    """The arguments that are other steps' results. A list's items become `name__0`, `name__1`…"""
    ports = {}
    for name, value in arguments.items():
        if isinstance(value, Result):
            ports[name] = value
        elif isinstance(value, list) and value and isinstance(value[0], Result):
            ports.update({f"{name}__{index}": item for index, item in enumerate(value)})
    return ports


def _digest(value: Any) -> str:
    """A hash that changes whenever the value, or a file that it names, does."""
    return hashlib.sha256(ascii(_canonical(value)).encode()).hexdigest()


def _canonical(value: Any) -> Any:
    """The value as plain lists, with a size and time for each file and a hash for each array."""
    if isinstance(value, Path):
        status = value.stat() if value.is_file() else None
        return str(value), status and (status.st_size, status.st_mtime_ns)
    if isinstance(value, np.ndarray):
        content = (
            value.tolist() if value.dtype.hasobject else hashlib.sha256(value.tobytes()).digest()
        )
        return value.shape, str(value.dtype), content
    if is_dataclass(value):
        return [_canonical(getattr(value, item.name)) for item in fields(value)]
    if isinstance(value, Mapping):
        return [(key, _canonical(item)) for key, item in value.items()]
    if isinstance(value, list | tuple):
        return [_canonical(item) for item in value]
    return value


@cache
def _code_digest() -> str:
    """Hash the package's code, so that an upgrade reuses no stale results. Nipype does not."""
    digest = hashlib.sha256()
    for path in sorted(Path(fpca_bids.__file__).parent.rglob("*.py")):
        digest.update(path.read_bytes())
    return digest.hexdigest()
