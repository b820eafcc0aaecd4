"""Finds the active parts of a Pyomo model, and refuses those that the solver does not know."""

from typing import Any, NamedTuple

import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.dae import ContinuousSet
from pyomo.mpec import Complementarity
from pyomo.network import Port

# These constrain nothing by themselves.
_PASSIVE = {
    *(pyo.Var, pyo.BooleanVar, pyo.Param, pyo.Expression, pyo.ExternalFunction, pyo.Suffix),
    *(pyo.Set, pyo.SetOf, pyo.RangeSet, ContinuousSet, pyo.BuildAction, pyo.BuildCheck, Port),
}
_REMEDIES = {
    "Arc": "Apply the transformation network.expand_arcs first",
    "DerivativeVar": "Discretise the model first, as with dae.collocation",
    "Integral": "Discretise the model first, as with dae.collocation",
}
# The transformations mpec.standard_form and mpec.nl leave a plain block, and state its pair only by a mark.
_MARKS = ("_complementarity_type", "_complementarity")


class Components(NamedTuple):
    """The active objectives, constraints and complementarity conditions, each once; and the active blocks."""

    objectives: list[Any]
    constraints: list[Any]
    pairs: list[Any]
    blocks: list[Any]


def active_components(model: Any) -> Components:
    """What `model`, a ConcreteModel or one of its blocks, asks for."""
    if not isinstance(model, BlockData):
        raise TypeError(
            f"model must be a ConcreteModel or Block of pyomo.environ, not {type(model).__name__}"
        )
    if not model.parent_component().is_constructed():
        raise ValueError("The model is abstract: solve model.create_instance(data)")
    if not model.active:
        raise ValueError(f"The model {model.name} is deactivated")
    found = Components([], [], [], [])
    _gather(model, found, {id(model)})
    if len(found.objectives) > 1:
        names = ", ".join(objective.name for objective in found.objectives[:5])
        raise ValueError(f"The model has {len(found.objectives)} active objectives ({names}), but may have 1")
    return found


def _gather(block: Any, found: Components, seen: set[int]) -> None:
    """`seen` has the identities of the parts so far, since a Reference names some of them again."""
    found.blocks.append(block)
    for component in block.component_objects(active=True, descend_into=False):
        if component.ctype is pyo.Suffix and component.local_name == "sosno" and len(component):
            raise ValueError(
                f"{component.name} declares special ordered sets, which socmpcc does not support"
            )
        if component.ctype in _PASSIVE:
            continue
        for member in component.values():
            kind = getattr(member, "ctype", component.ctype)
            if id(member) in seen or kind in _PASSIVE or not getattr(member, "active", True):
                continue
            seen.add(id(member))
            if kind is pyo.Objective:
                found.objectives.append(member)
            elif kind is pyo.Constraint:
                if not _is_marked(member):
                    found.constraints.append(member)
            elif kind in (pyo.Block, Complementarity):
                if hasattr(member, "_args") and _states_a_pair(member):
                    found.pairs.append(member)
                _gather(member, found, seen)
            else:
                remedy = _REMEDIES.get(kind.__name__, "Deactivate it, or restate it with Complementarity")
                raise ValueError(
                    f"{component.name} is a {kind.__name__}, which socmpcc does not support. {remedy}"
                )


def _is_marked(constraint: Any) -> bool:
    return any(hasattr(constraint, mark) for mark in _MARKS)


def _states_a_pair(block: Any) -> bool:
    return block.ctype is Complementarity or marked_constraint(block) is not None


def marked_constraint(pair: Any) -> Any:
    """The constraint by which a transformation has stated a pair, under whatever name; or None."""
    return next(filter(_is_marked, pair.component_objects(pyo.Constraint, descend_into=False)), None)


def scaling_factors(blocks: list[Any]) -> dict[int, float]:
    """The factors other than 1 that `core.scale_model` has applied, by the identity of the component."""
    around = list(blocks)
    outer = blocks[0]
    while (outer := outer.parent_block()) is not None:
        around.append(outer)
    maps = (getattr(block, "component_scaling_factor_map", {}) for block in around)
    return {id(part): factor for factors in maps for part, factor in factors.items() if factor != 1}
