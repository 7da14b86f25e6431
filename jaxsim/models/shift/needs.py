"""Which of SHIFT's parts a run's outputs depend on."""

from collections.abc import Sequence
from typing import Any

from jaxsim.engine.agents import terms_of
from jaxsim.engine.context import Needs
from jaxsim.engine.rates.dependence import parts_read, reached
from jaxsim.parts.processes import is_shipped

NETWORK = ("partnerships", "sex")


def needs_of(model: Any, outputs: Sequence[str], **always: Any) -> Needs:
    """The parts `always` run, and need sex. One that doesn't say what it reads may read anything it sees."""
    reported = {name for output in outputs for name in terms_of(model, output)}
    given = {name: process.outputs(name) for name, process in model.processes.items()}
    given |= {name: getattr(model, name).outputs() for name in NETWORK}
    asked = {name for name, own in given.items() if reported & own.keys()}

    processes = set(model.processes)
    reads = {name: parts_read(each) if is_shipped(each) else None for name, each in model.processes.items()}
    personal = {name for name, read in reads.items() if read is not None}
    # A user's own class of process may write any column, and a column of no process may be a slip.
    asked |= {name for name, each in model.processes.items() if not is_shipped(each)}
    asked |= {name for name, read in reads.items() if read and read - processes}
    edges = {name: processes if read is None or read - processes else read for name, read in reads.items()}
    for name, part in {"partnerships": model.partnerships, "sex": model.condoms, **always}.items():
        read = parts_read(part)
        edges[name] = {*processes, *NETWORK} if read is None or read - processes else read
    edges["sex"] |= {"partnerships"}
    needed = reached(asked | ({*always, "sex"} if always else set()), edges)
    return Needs(tuple(sorted(needed)), alone=needed <= personal)
