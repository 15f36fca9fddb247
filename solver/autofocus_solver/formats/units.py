"""Units as headings and attributes spell them, in lower case, and what each is in SI."""


def _spelled(spellings: dict[float, str]) -> dict[str, float]:
    return {word: size for size, words in spellings.items() for word in words.split()}


METRES_PER = _spelled(
    {
        1.0: "m meter meters metre metres",
        1e-2: "cm centimeter centimeters centimetre centimetres",
        1e-3: "mm millimeter millimeters millimetre millimetres",
        1e-6: "um \u03bcm",
        1e3: "km",
        0.0254: "in inch inches",
        0.3048: "ft foot feet",
    }
)
HERTZ_PER = _spelled({1.0: "hz", 1e3: "khz", 1e6: "mhz", 1e9: "ghz", 1e12: "thz"})
SECONDS_PER = _spelled(
    {
        1.0: "s sec secs second seconds",
        1e-3: "ms msec millisecond milliseconds",
        1e-6: "us \u03bcs usec microsecond microseconds",
        1e-9: "ns nsec nanosecond nanoseconds",
        1e-12: "ps picosecond picoseconds",
    }
)
