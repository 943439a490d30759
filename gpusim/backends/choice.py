"""Finding a backend that works."""

from collections.abc import Sequence

from gpusim.backends.backend import Backend
from gpusim.errors import BackendError, InputError, require_choice
from gpusim.planning.plan import Plan

BACKENDS = ("cuda", "native", "numpy")  # best first


def open_backends(name: str, devices: Sequence[int] | None = None) -> list[Backend]:
    """The named backend; for CUDA, one on each device."""
    if name == "cuda":
        from gpusim.backends.compiled.cuda.backend import CudaBackend, device_count

        return [CudaBackend(device) for device in (range(device_count()) if devices is None else devices)]
    if name == "native":
        from gpusim.backends.compiled.native import NativeBackend

        return [NativeBackend()]
    from gpusim.backends.reference.backend import NumpyBackend

    return [NumpyBackend()]


def _ready(
    name: str, plans: Sequence[Plan], devices: Sequence[int] | None, passed_over: dict[str, str]
) -> list[Backend]:
    """A GPU that cannot run is passed over, unless it was asked for or is the last."""
    if name != "cuda" or devices is not None:
        backends = open_backends(name, devices)
        for backend in backends:
            backend.prepare(plans)
        return backends
    from gpusim.backends.compiled.cuda.backend import device_count

    backends, errors = [], {}
    for device in range(device_count()):
        try:
            backends += _ready(name, plans, [device], {})
        except BackendError as error:
            errors[f"GPU {device}"] = error
    if not backends:
        raise type(errors["GPU 0"])("; ".join(map(str, errors.values())))
    passed_over |= {gpu: str(error) for gpu, error in errors.items()}
    return backends


def choose_backends(
    name: str, plans: Sequence[Plan], devices: Sequence[int] | None = None
) -> tuple[list[Backend], dict[str, str]]:
    """Backends ready for these plans, and why any better one was passed over."""
    require_choice("backend", name, ("auto", *BACKENDS))
    if devices is not None:
        if name not in ("auto", "cuda"):
            raise InputError(f"devices: only the cuda backend has devices, not {name}; remove one of the two")
        if not devices or len(set(devices)) < len(devices):
            raise InputError(f"devices: {list(devices)} must name each GPU once, such as 0,1")
        name = "cuda"
    passed_over: dict[str, str] = {}
    for candidate in BACKENDS if name == "auto" else (name,):
        try:
            if (name, candidate) == ("auto", "cuda"):
                from gpusim.backends.compiled.cuda.backend import require_driver

                require_driver()
            return _ready(candidate, plans, devices, passed_over), passed_over
        except BackendError as error:
            if name != "auto":
                raise type(error)(f"the {name} backend cannot run: {error}") from None
            passed_over[candidate] = str(error)
    raise BackendError(f"no backend can run: {passed_over}")
