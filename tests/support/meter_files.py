"""A meter's use, and the standards' ways to write it."""

import numpy as np
import pandas as pd

from support.load_files import true_load

ZONE = "Europe/Brussels"


def home_use(start="2023-10-27", days=4, step="30min", zone=ZONE, seed=0):
    """A home's kWh in each interval. By default the clock goes back on the third day."""
    times = true_load(start, days, step, zone).index
    return pd.Series((0.1 + np.random.default_rng(seed).gamma(2, 0.1, len(times))).round(3), times)


def solar_export(use):
    """What a roof feeds in at the times of `use`."""
    noon = (use.index.hour >= 11) & (use.index.hour < 15)
    return (use[::-1].set_axis(use.index) * noon).round(3)


def by_day(use):
    return (use.index.hour >= 7) & (use.index.hour < 22)


def totals(use, first=5000.0):
    """The meter's reading at the start of each interval, and at the end of the last."""
    times = use.index.append(use.index[-1:] + (use.index[1] - use.index[0]))
    return pd.Series((first + np.r_[0, use.cumsum()]).round(3), times)


def nem12_channel(use, suffix="E1", nmi="4102000001", unit="kWh", flag="A"):
    """A 200 record and its 300 records. `use` has whole days of UTC+10."""
    use = use.tz_convert("Australia/Brisbane")
    minutes = (use.index[1] - use.index[0]) // pd.Timedelta("1min")
    return [
        f"200,{nmi},E1E2B1Q1,1,{suffix},N1,SERIAL,{unit},{minutes},",
        *(
            f"300,{day:%Y%m%d},{','.join(map(str, values))},{flag},,,20240301120000,"
            for day, values in use.groupby(use.index.date)
        ),
    ]


def nem12(*channels):
    records = [record for channel in channels for record in channel]
    return "\r\n".join(["100,NEM12,202403011200,SENDER,RECEIVER", *records, "900", ""])


def espi_point(number=1, title="Home", kind=0):
    place = f"/UsagePoint/{number}"
    links = {"self": place, "related": f"{place}/MeterReading"}
    about = f"<espi:ServiceCategory><espi:kind>{kind}</espi:kind></espi:ServiceCategory>"
    return _entry("UsagePoint", about, links, title)


def espi_readings(use, number=1, point=1, quality=None, **codes):
    """A MeterReading, its ReadingType and its IntervalBlock. `use` is in kWh, and written in Wh."""
    codes = {"accumulationBehaviour": 4, "flowDirection": 1, "uom": 72} | codes
    scale = 1000 / 10 ** codes.get("powerOfTenMultiplier", 0)
    folder, kind = f"/UsagePoint/{point}/MeterReading", f"/ReadingType/{point}-{number}"
    blocks = f"{folder}/{number}/IntervalBlock"
    seconds = int((use.index[1] - use.index[0]).total_seconds())

    def reading(time, value):
        grade = (quality or {}).get(time)
        flag = _tags(ReadingQuality=_tags(quality=grade)) if grade else ""
        period = _tags(duration=seconds, start=int(time.timestamp()))
        return _tags(IntervalReading=flag + _tags(timePeriod=period, value=round(value * scale)))

    rows = "\n".join(reading(time, value) for time, value in use.dropna().items())
    owner = {"self": f"{folder}/{number}", "up": folder, "related": [blocks, kind]}
    return (
        _entry("MeterReading", "", owner)
        + _entry("ReadingType", _tags(**codes), {"self": kind})
        + _entry("IntervalBlock", rows, {"self": f"{blocks}/1", "up": blocks})
    )


def green_button(*entries):
    return (
        '<?xml version="1.0" encoding="UTF-8"?>\n'
        '<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">\n'
        f"{''.join(entries)}</feed>\n"
    )


def _tags(**inner):
    return "".join(f"<espi:{tag}>{text}</espi:{tag}>" for tag, text in inner.items())


def _entry(resource, inner, links, title=""):
    hrefs = (f'<link rel="{rel}" href="{href}"/>' for rel in links for href in np.ravel(links[rel]))
    content = _tags(**{resource: inner})
    return f"<entry>{''.join(hrefs)}<title>{title}</title>\n<content>{content}</content></entry>\n"
