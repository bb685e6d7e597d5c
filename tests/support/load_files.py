"""Small load files whose right reading is known."""

import re
import shlex

import numpy as np
import pandas as pd

from lagwise.config.data import DataConfig
from lagwise.config.layers import nest, parse_setting
from lagwise.ingest import read_series


def true_load(start="2023-01-10", days=5, step="1h", zone="UTC", seed=0, decimals=1):
    """A noisy daily wave over whole local days, under its interval starts."""
    first = pd.Timestamp(start)
    last = first + pd.Timedelta(days=days)
    times = pd.date_range(first, last, freq=step, tz=zone, inclusive="left", unit="us")
    wave = 5000 - 1200 * np.cos((times.hour + times.minute / 60 - 4) * np.pi / 12)
    noise = np.random.default_rng(seed).normal(0, 40, len(times))
    return pd.Series(np.round(wave + noise, decimals), index=times)


def mistimed(load, hours):
    """`load` under the stamps of a writer whose clock changes `hours` late."""
    offsets = [time.utcoffset() for time in load.index - pd.Timedelta(hours=hours)]
    return load.set_axis(load.index.tz_convert("UTC") + pd.to_timedelta(offsets))


def plain_csv(load, header="time,load"):
    return lines(header, (f"{time:%Y-%m-%d %H:%M},{value}" for time, value in load.items()))


def table_csv(columns):
    """Columns that share their times, on the local clock."""
    return pd.DataFrame(columns).to_csv(index_label="time", date_format="%Y-%m-%d %H:%M")


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


def read(folder, content, name="demand.csv", **settings):
    """Write `content` and read it back."""
    path = folder / name
    path.write_bytes(content if isinstance(content, bytes) else content.encode())
    return read_path(path, **settings)


def read_path(path, **settings):
    return read_series(DataConfig(sources=[str(path)], **settings))


def reread(reading, **settings):
    """Read again with the guesses written down, as after `init`."""
    written = reading.config.model_dump(mode="json", exclude_defaults=True)
    return read_series(DataConfig(**written | settings))


def assert_same(series, expected, column="load"):
    found = series.frame[column]
    assert list(found.index) == list(expected.index.tz_convert("UTC"))
    np.testing.assert_allclose(found.to_numpy(), expected.to_numpy(dtype=float), rtol=1e-12)


def said(reading):
    return " ".join(finding.text for finding in reading.findings)


def advice_in(message):
    """The `data:` settings of each advice in `message` that can be typed as it stands."""
    flag = r"""--(?:set|target|stamp|file-timezone|timezone) (?:'[^']*'|[^\s,;)]*[^\s,;.)])"""
    found = []
    for advice in re.findall(rf"{flag}(?: {flag})*", message):
        typed = shlex.split(advice)
        texts = [
            value.removeprefix("data.")
            if name == "--set"
            else f"{name[2:].replace('-', '_')}={value}"
            for name, value in zip(typed[::2], typed[1::2], strict=True)
        ]
        if not re.search(r"[ =.[](COLUMN|ZONE|NAME|TEXT|FORMAT|UNIT|CODE|N|X|A,B|DATE)\b", advice):
            found.append(nest(dict(map(parse_setting, texts))))
    return found
