"""Compiled programs, shared between threads. Each is compiled once, however many ask for it at a time."""

import collections
import math
import threading
from collections.abc import Callable, Hashable, Sequence
from concurrent.futures import Future, wait
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxsim.engine import loop
from jaxsim.engine.context import Plan
from jaxsim.engine.declarations import naming

# Every core has a run of its own. Splitting each small loop between cores as well only adds waiting.
_CPU_OPTIONS = {"xla_disable_hlo_passes": "cpu-parallel-task-assigner"}


def awaited(future: Future) -> Any:
    """Its result. On Windows, Ctrl-C can't interrupt a wait, so each is kept short."""
    while not future.done():
        wait([future], timeout=0.2)
    return future.result()


class Memo:
    """Values made once, by the first thread that asks. The least recently used are dropped."""

    def __init__(self, most: int) -> None:
        self.most = most
        self.futures: collections.OrderedDict[Hashable, Future] = collections.OrderedDict()
        self.lock = threading.Lock()

    def get(self, key: Hashable, make: Callable[[], Any]) -> Any:
        mine: Future = Future()
        with self.lock:
            future = self.futures.setdefault(key, mine)
            self.futures.move_to_end(key)
            if len(self.futures) > self.most:
                self.futures.popitem(last=False)
        if future is mine:
            try:
                future.set_result(make())
            except BaseException as error:
                with self.lock:
                    self.futures.pop(key, None)
                future.set_exception(error)
        return awaited(future)


_PROGRAMS = Memo(64)


def bytes_in(tree: Any) -> int:
    return sum(math.prod(leaf.shape) * leaf.dtype.itemsize for leaf in jax.tree.leaves(tree))


class Batch:
    """Runs of one structure, as arrays on one device. With more than one run, programs are vmapped.

    A run's parameters travel as one vector, as handing over a hundred scalars costs more than a small year.
    """

    def __init__(self, runs: Sequence[loop.Run], device: Any) -> None:
        self.device, self.width = device, len(runs)
        flat = [jax.tree.flatten(run._replace(burn_in=None)) for run in runs]
        leaves = [[loop.narrow(leaf) for leaf in each] for each, _ in flat]
        self.layout = (flat[0][1], tuple((leaf.shape, np.dtype(leaf.dtype)) for leaf in leaves[0]))
        kinds = {kind for _, kind in self.layout[1]}
        vectors = {
            kind.name: np.stack(
                [np.concatenate([np.ravel(a) for a in each if a.dtype == kind]) for each in leaves]
            )
            for kind in kinds
        }
        vectors = {name: self.lower(vector) for name, vector in vectors.items()}
        self.arguments = jax.device_put((vectors, np.int32(runs[0].burn_in)), device)

    def lower(self, stacked: Any) -> Any:
        """From arrays with an axis over the runs, to what the programs take."""
        return stacked if self.width > 1 else jax.tree.map(lambda array: array[0], stacked)

    def lift(self, result: Any) -> Any:
        """From what the programs give, to NumPy arrays with an axis over the runs."""
        return jax.tree.map(lambda array: np.asarray(array)[() if self.width > 1 else None], result)

    def _traced(self, function: Callable, plan: Plan, static: tuple, state: Any) -> Any:
        structure, shapes = self.layout

        def one(vectors: dict[str, Any], burn_in: Any, state: Any, year: Any) -> Any:
            used, leaves = dict.fromkeys(vectors, 0), []
            for shape, kind in shapes:
                start, used[kind.name] = used[kind.name], used[kind.name] + math.prod(shape)
                leaves.append(vectors[kind.name][start : used[kind.name]].reshape(shape))
            run = jax.tree.unflatten(structure, leaves)._replace(burn_in=burn_in)
            return function(plan, run, state, year, *static)

        def trace() -> Any:
            mapped = jax.vmap(one, (0, None, 0, None)) if self.width > 1 else one
            with jax.enable_x64(False):
                return jax.jit(mapped).trace(*self.arguments, state, np.int32(0))

        return _PROGRAMS.get(("trace", function, plan, static, self.layout, self.width, self.device), trace)

    def state_shapes(self, plan: Plan) -> Any:
        shapes = self._traced(begin, plan, (), None).out_info
        return jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype), shapes)

    def program(self, function: Callable, plan: Plan, *static: Hashable) -> Callable[[Any, int], Any]:
        """`function(plan, run, state, year, *static)`, compiled, as a function of the state and the year."""

        def make() -> Any:
            state = None if function in (begin, differentiate) else self.state_shapes(plan)
            options = _CPU_OPTIONS if self.device.platform == "cpu" else None
            with jax.enable_x64(False):
                return self._traced(function, plan, static, state).lower().compile(options)

        compiled = _PROGRAMS.get((function, plan, static, self.layout, self.width, self.device), make)
        return lambda state, year: compiled(*self.arguments, state, np.int32(year))


def begin(plan: Plan, run: loop.Run, state: None, year: Any) -> Any:
    return loop.begin(plan, run)


def demand(plan: Plan, run: loop.Run, state: Any, year: Any) -> Any:
    return run.model.demand(state)


def advance(plan: Plan, run: loop.Run, state: Any, year: Any) -> Any:
    state, record = loop.advance(plan, run, state, year)
    stacked: Any = jnp.stack([record.outputs[name] for name in plan.outputs])
    return state, record._replace(outputs=stacked)


def differentiate(
    plan: Plan, run: loop.Run, state: None, year: Any, names: tuple[str, ...], burn_in: int, years: int
) -> Any:
    """A whole run in forward mode. As one program, it carries derivatives only where they can be non-zero."""

    def outputs(values: tuple[Any, ...]) -> Any:
        model = loop.single_precision(
            naming.assign(run.model, dict(zip(names, values, strict=True))).prepare()
        )
        found = loop.trajectory(plan, run._replace(model=model), burn_in, years)
        stacked = jnp.stack([found.outputs[name] for name in plan.outputs])
        return stacked, (stacked, found.finite, found.demand)

    slopes, record = jax.jacfwd(outputs, has_aux=True)(tuple(run.model.get(name) for name in names))
    return jnp.stack(slopes), record
