"""The two things that `observe` needs of a meter and the API does not give.

Both look at private attributes, and make do where those are missing.
"""

import copy
import threading
from collections.abc import Callable
from typing import Any

from opentelemetry.metrics import Meter


def identity(meter: Meter) -> object:
    """Until there is a provider, each `get_meter` makes a new proxy for what will be one meter."""
    if not hasattr(meter, "_real_meter"):
        return meter
    return meter._real_meter or (meter.name, meter.version, meter.schema_url)


class _Joining:
    """Stands in for the SDK's consumer, whose lock the collection holds already."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.register_asynchronous_instrument = consumer._async_instruments.append

    def __getattr__(self, name: str) -> Any:
        return getattr(self._consumer, name)


def register_while_collecting(meter: Meter, register: Callable[[Meter], None]) -> None:
    """From a callback, where creating an observable instrument in the usual way would deadlock.

    On the SDK's meter the new instruments join the collection that is under way, and on any other
    the next.
    """
    real: Any = getattr(meter, "_real_meter", None) or meter
    consumer = getattr(real, "_measurement_consumer", None)
    if isinstance(getattr(consumer, "_async_instruments", None), list):
        twin = copy.copy(real)  # with the same table of instruments
        twin._measurement_consumer = _Joining(consumer)
        register(twin)
    else:
        name = "scalable_counters.observe"
        threading.Thread(target=register, args=(meter,), name=name, daemon=True).start()
