"""Two things that `observe` needs from a meter, and that the OpenTelemetry API does not offer.

Both use private attributes, and have a fallback for when those are missing.
"""

import copy
import threading
from collections.abc import Callable
from typing import Any

from opentelemetry.metrics import Meter


def identity(meter: Meter) -> object:
    """Returns a value that is equal for meters that are, or will become, the same meter.

    Until a provider is set, each `get_meter` returns a new proxy.
    """
    if not hasattr(meter, "_real_meter"):
        return meter
    return meter._real_meter or (meter.name, meter.version, meter.schema_url)


class _UnlockedConsumer:
    """Wraps the SDK's consumer to register instruments without its lock, which is already held."""

    def __init__(self, consumer: Any) -> None:
        self._consumer = consumer
        self.register_asynchronous_instrument = consumer._async_instruments.append

    def __getattr__(self, name: str) -> Any:
        return getattr(self._consumer, name)


def register_while_collecting(meter: Meter, register: Callable[[Meter], None]) -> None:
    """Creates instruments from inside a callback, where the usual way would deadlock.

    On the SDK's meter, the new instruments join the collection that is under way. On any other
    meter a thread creates them, and they join the next collection.
    """
    real: Any = getattr(meter, "_real_meter", None) or meter
    consumer = getattr(real, "_measurement_consumer", None)
    if isinstance(getattr(consumer, "_async_instruments", None), list):
        meter_copy = copy.copy(real)  # with the same table of instruments
        meter_copy._measurement_consumer = _UnlockedConsumer(consumer)
        register(meter_copy)
    else:
        name = "scalable_counters.observe"
        threading.Thread(target=register, args=(meter,), name=name, daemon=True).start()
