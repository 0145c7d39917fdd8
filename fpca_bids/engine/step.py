"""The one Nipype interface: load the earlier steps' results, call a function, save its own."""

import copy
import pickle
import traceback
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Self

from nipype.interfaces.base import (
    BaseInterfaceInputSpec,
    DynamicTraitedSpec,
    File,
    SimpleInterface,
    TraitedSpec,
    traits,
)
from nipype.interfaces.io import add_traits

from fpca_bids.config.faults import Fault, explain
from fpca_bids.engine import isolated_nipype
from fpca_bids.engine.handover import Held, load_result, save_result
from fpca_bids.numerics.blocks import thread_pools

RESULT = "result.pickle"
_FAILURE = "failure.pickle"


class _Inputs(DynamicTraitedSpec, BaseInterfaceInputSpec):
    """A step's inputs. Those that take other steps' results are added as needed."""

    fingerprint = traits.Str(desc="digest of the parameters and their files")
    code = traits.Str(desc="digest of our own code, where results are kept for a later command")


class _Outputs(TraitedSpec):
    """A step's one output."""

    result = File(exists=True, desc="the function's return value")


class Step(SimpleInterface):
    """Runs `function(**parameters, **upstream)` in the node's folder.

    Each name in `ports` is an input that takes another step's result. Ports named
    `name__0`, `name__1`… arrive together, as a list.
    """

    input_spec = _Inputs
    output_spec = _Outputs

    def __init__(
        self, function: Any, parameters: dict[str, Any], ports: list[str], fingerprint: str
    ) -> None:
        # Making an interface is the other moment at which Nipype would ask its server.
        with isolated_nipype():
            super().__init__(fingerprint=fingerprint)
        add_traits(self.inputs, ports)
        self.function = function
        self.parameters = parameters
        self.ports = ports
        self.threads = 1

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        """Share the parameters, which no step changes. Nipype copies every node twice."""
        twin = copy.copy(self)
        twin.inputs, twin._results = copy.deepcopy(self.inputs, memo), {}
        return twin

    def call(self, folder: Path, upstream: Mapping[str, Path], held: Held | None = None) -> None:
        """Call the function on the results that `upstream` names by port.

        Its own result, or its failure, is saved in `folder`. `held` is as for `save_result`.
        """
        try:
            with thread_pools().limit(limits=self.threads):
                result = self.function(**self.parameters, **self._load(upstream, held))
                save_result(result, folder / RESULT, held)
        except Exception as error:
            # Nipype reduces an exception to text, so the fault travels in a file of its own.
            record_failure_in(folder, explain(error) or traceback.format_exc())
            raise

    def _run_interface(self, runtime: Any) -> Any:
        """Call the function on the inputs that Nipype has set."""
        folder = Path(runtime.cwd)
        self.call(folder, {port: Path(getattr(self.inputs, port)) for port in self.ports})
        self._results["result"] = str(folder / RESULT)
        return runtime

    def _load(self, upstream: Mapping[str, Path], held: Held | None) -> dict[str, Any]:
        """Load the earlier steps' results, as keyword arguments."""
        arguments: dict[str, Any] = {}
        for port in self.ports:
            value = load_result(upstream[port], held)
            name, is_item, _ = port.partition("__")
            arguments[name] = [*arguments.get(name, []), value] if is_item else value
        return arguments


def record_failure_in(folder: Path, failure: Fault | str) -> None:
    """Leave a fault, or a bug's traceback, in a node's folder."""
    folder.mkdir(parents=True, exist_ok=True)
    # On a full disk, the half-written arrays make room for the message.
    for array in folder.glob("*.npy"):
        array.unlink()
    (folder / _FAILURE).write_bytes(pickle.dumps(failure))


def failure_in(folder: Path) -> Fault | str | None:
    """The fault or traceback in a node's folder, if it failed."""
    path = folder / _FAILURE
    return pickle.loads(path.read_bytes()) if path.is_file() and path.stat().st_size else None
