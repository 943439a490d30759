"""Which queues must grow without bound."""

from gpusim.model.model import Model


def is_relieved(model: Model, name: str) -> bool:
    """Whether a long queue there sheds customers."""
    station = model.stations[name]
    return (
        station.is_limited or station.may_balk or any(n.flow.patience or n.flow.timeout for n in model.traffic.at[name])
    )


def always_come_back(model: Model, name: str) -> bool:
    flows = [node.flow for node in model.traffic.at[name]]
    return all(f.retrial and f.retrial.probability == 1 and not (f.patience or f.timeout) for f in flows)
