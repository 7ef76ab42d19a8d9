"""The three modules as nipype interfaces, with the arguments and results of their public functions."""

import inspect
import os
from collections.abc import Callable
from dataclasses import fields
from itertools import pairwise
from pathlib import Path
from typing import Any, ClassVar

from PREEMACS.system.environment import environment

with environment(NIPYPE_NO_ET="1"):  # or nipype asks a server for news of itself
    from nipype import Node, Workflow
    from nipype.interfaces.base import SimpleInterface, TraitedSpec, traits

from PREEMACS import results
from PREEMACS.api import modules
from PREEMACS.api.meanings import meanings_in
from PREEMACS.execution.plan import Plan
from PREEMACS.system.resources import SHIPPED

__all__ = ["AssessQuality", "Preprocess", "Reconstruct"]


class _Paths(traits.TraitType):
    """One path or several. They are made absolute, since nipype runs a node in a folder that it empties."""

    def validate(self, spec: TraitedSpec, name: str, value: Any) -> Any:
        if isinstance(value, list | tuple):
            return [self.validate(spec, name, one) for one in value]
        if not value or (value == SHIPPED and name in ("template", "mask_model", "gate_model")):
            return value
        return (
            str(Path(value).absolute())
            if isinstance(value, str | os.PathLike)
            else self.error(spec, name, value)
        )


def _spec(name: str, **members: Any) -> type:
    """Return a class of traits. `_plan` carries a cluster job's checked work from module to module."""
    return type(name, (TraitedSpec,), {"__module__": __name__, "_plan": traits.Any(nohash=True), **members})


def _inputs(name: str, function: Callable[..., object]) -> type:
    members = {}
    for argument in inspect.signature(function).parameters.values():
        kind = _Paths if "PathLike" in str(argument.annotation) else traits.Any
        is_required = argument.default is argument.empty
        members[argument.name] = kind(desc=meanings_in(function)[argument.name], mandatory=is_required)
    return _spec(name, **members)


def _outputs(name: str, result: type) -> type:
    return _spec(name, out=traits.Str(), **{one.name: traits.Any() for one in fields(result)})


# Pickling finds each of these by its name.
_PreprocessInputs = _inputs("_PreprocessInputs", modules.preprocess)
_PreprocessOutputs = _outputs("_PreprocessOutputs", results.PreprocessResult)
_QualityInputs = _inputs("_QualityInputs", modules.assess_quality)
_QualityOutputs = _outputs("_QualityOutputs", results.QualityResult)
_SurfaceInputs = _inputs("_SurfaceInputs", modules.reconstruct)
_SurfaceOutputs = _outputs("_SurfaceOutputs", results.SurfaceResult)


class _Module(SimpleInterface):
    number: ClassVar[int]
    function: ClassVar[Callable[..., Any]]
    _always_run = True  # the output folder's records decide what is done, and see edits that nipype cannot

    def __init__(self, **inputs: Any) -> None:
        with environment(NIPYPE_NO_ET="1"):
            super().__init__(**inputs)

    def _run_interface(self, runtime: Any) -> Any:
        arguments = self.inputs.get_traitsfree()
        if plan := arguments.pop("_plan", None):
            self._results = {"_plan": plan.after(self.number)}
            return runtime
        found = type(self).function(**arguments)
        animals = found if isinstance(found, list) else [found]
        self._results = {"out": arguments["out"]}
        for name in (one.name for one in fields(animals[0])):
            values = [_with_text_paths(getattr(animal, name)) for animal in animals]
            self._results[name] = values if len(values) > 1 else values[0]
        return runtime


class Preprocess(_Module):
    """Module 1, as `PREEMACS.preprocess`. Its outputs are the fields of the result, and `out`."""

    number, function = 1, modules.preprocess
    input_spec, output_spec = _PreprocessInputs, _PreprocessOutputs


class AssessQuality(_Module):
    """Module 2, as `PREEMACS.assess_quality`. Of several animals or sessions, each output is a list."""

    number, function = 2, modules.assess_quality
    input_spec, output_spec = _QualityInputs, _QualityOutputs


class Reconstruct(_Module):
    """Module 3, as `PREEMACS.reconstruct`. Of several animals or sessions, each output is a list."""

    number, function = 3, modules.reconstruct
    input_spec, output_spec = _SurfaceInputs, _SurfaceOutputs


def _with_text_paths(value: Any) -> Any:
    """Turn paths into text, which is what other interfaces take and what nipype watches for changes."""
    if isinstance(value, dict):
        return {key: _with_text_paths(one) for key, one in value.items()}
    return str(value) if isinstance(value, Path) else value


def run_as_workflow(plan: Plan, config: dict[str, Any]) -> Plan:
    """Carry out one animal's plan inside a cluster's job, as a workflow of the three interfaces."""
    animal = plan.task.folder
    nodes = [
        Node(module(out=animal.out, subject=animal.subject, session=animal.session), module.__name__)
        for module in (Preprocess, AssessQuality, Reconstruct)
    ]
    nodes[0].inputs._plan = plan
    workflow = Workflow("modules", base_dir=str(Path.cwd()))
    workflow.config["execution"] = config
    workflow.connect([(*pair, [("_plan", "_plan")]) for pair in pairwise(nodes)])
    *_, last = workflow.run("Linear").nodes
    return last.result.outputs._plan
