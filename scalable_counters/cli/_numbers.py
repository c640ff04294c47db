"""Numbers as people type them. `count`, `fraction` and `byte_size` are types for argparse."""

import re
from argparse import ArgumentTypeError
from decimal import Decimal

_NUMBER = re.compile(
    r"""(?P<digits>(?:\d{1,3}(?:,\d{3})+ | \d+(?:_\d+)*)(?:\.\d*)? | \.\d+)
        (?:e(?P<exponent>[+-]?\d{1,4}))?\ ?(?P<suffix>[kmgbt%]?)""",
    re.ASCII | re.IGNORECASE | re.VERBOSE,
)
_POWER = re.compile(r"(\d{1,3})(?:\^|\*\*)(\d{1,4})", re.ASCII)
_BINARY_SIZE = re.compile(r"(\d{1,20}) ?([kmg])ib?", re.ASCII | re.IGNORECASE)
_EXPONENTS = {"": 0, "k": 3, "m": 6, "g": 9, "b": 9, "t": 12, "%": -2}
_LONGEST = 400
_LARGEST = 10**308  # the largest power of ten that a double can hold


def _parse(text: str) -> Decimal | None:
    text = text.strip()
    if len(text) > _LONGEST:
        return None
    if power := _POWER.fullmatch(text):
        return Decimal(int(power[1]) ** int(power[2]))
    if not (found := _NUMBER.fullmatch(text)):
        return None
    exponent = int(found["exponent"] or 0) + _EXPONENTS[found["suffix"].lower()]
    return Decimal(f"{found['digits'].replace(',', '')}e{exponent}")


def count(text: str) -> int:
    """Parses a whole number such as `1e9`, `1_000_000`, `1,000`, `10M`, `2.5k` or `2^32`."""
    number = None if "%" in text else _parse(text)
    if number is None or number != int(number):
        raise ArgumentTypeError(
            f"expected a whole number such as 5000, 1e9, 1_000_000 or 10M, got {text!r:.40}"
        )
    if number > _LARGEST:
        raise ArgumentTypeError(f"expected a number of at most 1e308, got {text!r:.40}")
    return int(number)


def fraction(text: str) -> float:
    """Parses a number from 0 to 1, such as `0.02`, `2e-2` or `2%`."""
    number = _parse(text)
    if number is None or number > 1:
        raise ArgumentTypeError(
            f"expected a fraction from 0 to 1 such as 0.02 or 2%, got {text!r:.40}"
        )
    return float(number)


def byte_size(text: str) -> int:
    """Parses a number of bytes such as `4096`, `64MiB` or `64Mi`.

    `64M` is refused, because some programs take it for millions and others for mebibytes.
    """
    if found := _BINARY_SIZE.fullmatch(text.strip()):
        return int(found[1]) << {"k": 10, "m": 20, "g": 30}[found[2].lower()]
    try:
        return int(text)
    except ValueError:
        raise ArgumentTypeError(
            f"expected a number of bytes such as 65536, 512KiB, 64MiB or 1GiB, got {text!r:.40}"
        ) from None


def format_count(number: float) -> str:
    """Writes a count in full if it is below a trillion, and otherwise to four digits."""
    if number >= 1e12:
        return f"{number:.4g}".replace("e+", "e")
    return f"{number:,.0f}" if number >= 1000 else f"{number:.4g}"


def format_percent(share: float) -> str:
    return f"{100 * share:.3g}%" if share < 9.99 else f"{format_count(100 * share)}%"


def format_bytes(size: int) -> str:
    power = min(max(size.bit_length() - 1, 0) // 10, 4)
    amount, unit = size / 1024**power, ("B", "KiB", "MiB", "GiB", "TiB")[power]
    return f"{amount:,.0f} {unit}" if amount >= 100 else f"{amount:.3g} {unit}"
