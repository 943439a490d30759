"""Values that were read in a way that their author may not expect."""

from collections.abc import Iterator

from gpusim.model.model import Model, written_of
from gpusim.model.parts.places import dotted
from gpusim.model.theory.diagnostics.diagnostic import Code, Diagnostic


def doubtful_readings(model: Model) -> Iterator[Diagnostic]:
    for place, remark in written_of(model).remarks.items():
        path = dotted(place)
        yield Diagnostic(Code.DOUBTFUL_READING, path, f"{path}: {remark.cause}", remark.remedy)
