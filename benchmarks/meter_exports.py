"""A meter's use in kWh, written in the forms that `ingest.py` measures. Each yields its text."""

import json
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd


def _stamps(times: pd.DatetimeIndex) -> list[str]:
    return [f"{text}Z" for text in np.datetime_as_string(times.tz_localize(None), "s")]


def _spans(use: pd.Series) -> Iterator[tuple[str, str, float]]:
    ends = use.index + (use.index[1] - use.index[0])
    return zip(_stamps(use.index), _stamps(ends), use, strict=True)


def _records(use: pd.Series) -> Iterator[str]:
    for start, end, value in _spans(use):
        yield json.dumps({"consumption": value, "interval_start": start, "interval_end": end})


def json_reply(use: pd.Series) -> Iterator[str]:
    yield f'{{"count": {len(use)}, "next": null, "results": [{", ".join(_records(use))}]}}'


def json_lines(use: pd.Series) -> Iterator[str]:
    return (record + "\n" for record in _records(use))


def nem12(use: pd.Series) -> Iterator[str]:
    yield "100,NEM12,202401010000,FROM,TO\n200,0000000000,E1,1,E1,N1,1,kWh,5,\n"
    for day, values in zip(use.index[::288], use.to_numpy().reshape(-1, 288), strict=True):
        yield f"300,{day:%Y%m%d},{','.join(map(str, values))},A,,,20240101000000,\n"
    yield "900\n"


def green_button(use: pd.Series) -> Iterator[str]:
    yield '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">\n'
    yield "<entry><content><espi:ReadingType><espi:uom>72</espi:uom></espi:ReadingType></content>"
    yield "</entry>\n<entry><content><espi:IntervalBlock>\n"
    for start, value in zip(use.index.as_unit("s").asi8, use, strict=True):
        yield (
            "<espi:IntervalReading>\n  <espi:timePeriod>\n    <espi:duration>300</espi:duration>\n"
            f"    <espi:start>{start}</espi:start>\n  </espi:timePeriod>\n"
            f"  <espi:value>{value * 1000:.0f}</espi:value>\n</espi:IntervalReading>\n"
        )
    yield "</espi:IntervalBlock></content></entry></feed>\n"


def tariff_rows(use: pd.Series) -> Iterator[str]:
    yield "From,To,Register,Volume,Unit\n"
    for (start, end, value), hour in zip(_spans(use), use.index.hour, strict=True):
        yield f"{start},{end},Import {'Day' if 7 <= hour < 22 else 'Night'},{value},kWh\n"


def running_total(use: pd.Series) -> Iterator[str]:
    yield f"entity_id,state,last_changed\nsensor.energy,0,{_stamps(use.index[:1])[0]}\n"
    for _, end, total in _spans(use.cumsum()):
        yield f"sensor.energy,{total:.3f},{end}\n"


def day_blocks(use: pd.Series) -> Iterator[str]:
    clock = use.index[:288].strftime("%H:%M")
    for day, values in zip(use.index[::288], use.to_numpy().reshape(-1, 288), strict=True):
        yield f"Day {day:%Y-%m-%d};\nTime (UTC);Use (kWh)\n"
        yield from (f"{time};{value}\n" for time, value in zip(clock, values, strict=True))


EXPORTS: dict[str, Callable[[pd.Series], Iterator[str]]] = {
    "NEM12": nem12,
    "Green Button XML": green_button,
    "JSON": json_reply,
    "JSON Lines": json_lines,
    "tariff registers in rows": tariff_rows,
    "a running total": running_total,
    "a date above each block": day_blocks,
}
