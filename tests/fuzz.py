"""Damaged files for every reader. scripts/fuzz runs this for minutes, and a test briefly."""

import io
import re
import sys
import tempfile
import time
import traceback
import warnings
import zipfile
from contextlib import suppress
from functools import cache
from itertools import count
from pathlib import Path

import numpy as np
import pandas as pd
import polars as pl

import mpipint as mp

MARKET = {"rate": 0.04, "valuation_date": "2025-03-03"}
WORDS = [
    *(b"", b"-1", b"0", b"1e308", b"1e-320", b"nan", b"null", b"true", b"9" * 30, b"1,200", b"5%"),
    *(
        b'"',
        b",",
        b";",
        b"\n",
        b"\r",
        b"\0",
        b"[",
        b"{",
        b"}",
        b"[[]]",
        b"{}",
        b"=1",
        b"\xff",
        b"P",
    ),
    *(
        b"strike",
        b"bid",
        b"dte",
        b"iv",
        b"2025-02-30",
        b"0001-01-01T00:00+23:59",
        b"12/11/26",
        b"1C",
    ),
]
_SLOW = 10
"""Seconds."""


@cache
def originals():
    strikes = np.repeat([90, 95, 100, 105, 110], 2)
    rights = ["C", "P"] * 5
    mids = np.maximum(np.tile([1, -1], 5) * (100 - strikes), 0) + 3.0
    symbols = [f"XYZ250515{r}{1000 * k:08}" for r, k in zip(rights, strikes, strict=True)]
    quotes = pd.DataFrame({"symbol": symbols, "type": rights, "strike": strikes, "bid": mids - 0.1})
    quotes = quotes.assign(ask=mids + 0.1, expiry="2025-05-15", dte=73, spot=100, vol=0.25, iv=0.22)
    workbook, parquet, result = io.BytesIO(), io.BytesIO(), tempfile.NamedTemporaryFile()  # noqa: SIM115
    quotes.to_excel(workbook, index=False)
    pl.DataFrame(quotes.to_dict("list")).write_parquet(parquet, compression="uncompressed")
    mp.save(
        mp.price(mp.Contract("put", 1, 1), mp.BlackScholes(spot=1, rate=0.1, vol=0.2)), result.name
    )
    texts = (
        quotes.to_csv(index=False),
        quotes.to_csv(index=False, sep=";", decimal=","),
        quotes.to_json(orient="records"),
        quotes.to_json(orient="split"),
        quotes.to_json(orient="records", lines=True),
        "Bid,Ask,Strike,Bid,Ask,Exp,Spot\n"
        + "".join(f"4,5,{k},3,4,15 MAY 25,100\n" for k in strikes),
        "T,80,100,120\n0.25,0.3,,0.2\n1,,0.22,0.18\n",
    )
    files = workbook.getvalue(), parquet.getvalue(), Path(result.name).read_bytes()
    return *(text.encode() for text in texts), *files


def damaged(data, rng):
    """An archive is mostly damaged inside, where its checksums would otherwise hide the parsers."""
    if data.startswith(b"PK") and rng.random() < 0.8:
        packed = io.BytesIO()
        with zipfile.ZipFile(io.BytesIO(data)) as old, zipfile.ZipFile(packed, "w") as new:
            chosen = max(old.namelist(), key=lambda name: rng.random() + ("sheet" in name) / 2)
            for name in old.namelist():
                new.writestr(
                    name, damaged(old.read(name), rng) if name == chosen else old.read(name)
                )
        return packed.getvalue()
    for _ in range(rng.integers(1, 5)):
        words = list(re.finditer(rb"[\w.-]+", data))
        if words and rng.random() < 0.7:
            start, end = words[rng.integers(len(words))].span()
            data = data[:start] + WORDS[rng.integers(len(WORDS))] + data[end:]
        else:
            start = rng.integers(len(data) + 1)
            data = data[:start] + rng.bytes(rng.integers(3)) + data[start + rng.integers(3) :]
    return data


def try_seed(seed, directory):
    """Raises unless each reader answers, or refuses the file or its rows with a cause."""
    rng, path = np.random.default_rng(seed), directory / "file"
    path.write_bytes(damaged(originals()[seed % len(originals())], rng))
    output = directory / f"out.{rng.choice(['csv', 'json', 'xlsx', 'parquet'])}"
    with warnings.catch_warnings(action="ignore"):
        for read, column in ((mp.price_book, "price"), (mp.chain, "implied_vol")):
            with suppress(mp.InputError):
                found = read(path, **MARKET)
                causes = found["error"][np.isnan(found[column].astype(float))]
                assert all(cause and "internal" not in cause for cause in causes), causes
                read(path, **MARKET, output=output)
        with suppress(mp.InputError):
            mp.LocalVol(spot=100, vol_surface=path, **MARKET)
        with suppress(mp.InputError):
            mp.load(path)


def main(seconds=300, first=1000):
    end, failures = time.monotonic() + seconds, 0
    with tempfile.TemporaryDirectory() as directory:
        for seed in count(first):
            if (began := time.monotonic()) > end:
                break
            try:
                try_seed(seed, Path(directory))
                assert seed == first or time.monotonic() - began < _SLOW, "it was slow"
            except Exception:
                failures += 1
                print(f"seed {seed}: {traceback.format_exc(-2)}", flush=True)
    print(f"{failures} of {seed - first} files failed")
    return bool(failures)


if __name__ == "__main__":
    sys.exit(main(*map(int, sys.argv[1:])))
