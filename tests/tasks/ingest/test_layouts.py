"""A known series, written in random combinations of layouts, formats and packings."""

import gzip
import io
import json
import random
import zipfile

import numpy as np
import pandas as pd
import pytest

from tasks.errors import InputError
from tests.support import read_series

ZONE = "Europe/Berlin"


def known(first, minutes, days=4, zone=ZONE, seed=0):
    last = pd.Timestamp(first) + pd.Timedelta(days=days)
    times = pd.date_range(first, last, freq=f"{minutes}min", tz=zone, inclusive="left")
    return pd.Series(np.random.default_rng(seed).integers(4, 400, len(times)) / 4, times)


def length(load):
    return load.index[1] - load.index[0]


def dates(load):
    return load.index.strftime("%Y-%m-%d")


def periods(load):
    return load.groupby(load.index.date).cumcount().to_numpy() + 1


def table(load, **columns):
    return pd.DataFrame(columns | {"load": load.to_numpy()})


def closing_midnight(load):
    ends = load.index.tz_localize(None) + length(load)
    return table(load, Datum=load.index.strftime("%d.%m.%Y"), bis=ends.strftime("%H:%M")), {}


def marked_repeat(load):
    clock = load.index.tz_localize(None)
    stamps = clock.strftime("%Y-%m-%d %H:%M") + np.where(clock.duplicated(), " DST", "")
    return table(load, time=stamps).sort_values("time"), {}


def by_day(load):
    rows = table(load, date=dates(load), period=periods(load))
    return rows.pivot(index="date", columns="period", values="load").reset_index(), {"column": None}


def by_clock(load):
    clock = load.index.tz_localize(None)
    titles = clock.strftime("%H:%M") + np.where(clock.duplicated(), " DST", "")
    rows = table(load, date=dates(load), title=titles)
    return rows.pivot(index="date", columns="title", values="load").reset_index(), {"column": None}


def tariff_columns(load):
    is_day = load.index.hour > 6
    columns = {"time": load.index.astype(str), "T1": load.where(is_day), "T2": load.where(~is_day)}
    return pd.DataFrame(columns).reset_index(drop=True), {"column": ["T1", "T2"]}


def tariff_rows(load):
    registers = np.where(load.index.hour > 6, "In day", "In night")
    rows = [table(load, time=load.index.astype(str), Register=r) for r in (registers, "Out")]
    both = pd.concat([rows[0], rows[1].assign(load=1)])
    return both, {"where": {"Register": ["In day", "In night"]}}


def register(load):
    stamps = load.index.append(load.index[-1:] + length(load)).astype(str)
    counted = 5_000 + np.r_[0, np.cumsum(load * (length(load) / pd.Timedelta("1h")))]
    return pd.DataFrame({"time": stamps, "load": counted}), {"unit": "kWh", "cumulative": True}


def in_parts(load):
    parts = {
        name.title(): getattr(load.index, name)
        for name in ("year", "month", "day", "hour", "minute")
    }
    return table(load, **parts), {}


def in_india(load):
    return table(
        load,
        **{"Time (UTC+05:30)": load.index.tz_convert("Asia/Kolkata").strftime("%Y-%m-%d %H:%M")},
    ), {}


def units_in_cells(load):
    cells = [f"{value * 1000:g} W" if value < 50 else f"{value} kW" for value in load]
    return table(load, time=load.index.astype(str)).assign(load=cells), {}


LAYOUTS = {
    "offsets": lambda load: (table(load, time=load.index.astype(str)), {}),
    "epoch": lambda load: (table(load, ts=load.index.as_unit("s").asi8), {}),
    "end stamps": lambda load: (table(load, time=(load.index + length(load)).strftime("%Y-%m-%d %H:%M")), {}),
    "periods": lambda load: (table(load, Date=dates(load), SettlementPeriod=periods(load)), {}),
    **{f.__name__: f for f in (closing_midnight, marked_repeat, by_day, by_clock, in_parts)},
    **{f.__name__: f for f in (tariff_columns, tariff_rows, register, in_india, units_in_cells)},
}  # fmt: skip


def records(rows):
    return json.loads(rows.to_json(orient="records"))


def arrays(rows):
    return {str(title): json.loads(rows[title].to_json(orient="values")) for title in rows}


def workbook(rows):
    rows.to_excel(saved := io.BytesIO(), index=False)
    return saved.getvalue()


def xml(rows):
    titles = [str(title) for title in rows.columns]
    cells = [titles, *rows.astype(object).fillna("").to_numpy().tolist()]
    body = "".join(
        f"<Row>{''.join(f'<Cell><Data>{c}</Data></Cell>' for c in row)}</Row>" for row in cells
    )
    return f'<?xml version="1.0"?><Workbook><Worksheet Name="a"><Table>{body}</Table></Worksheet></Workbook>'


FORMATS = {
    "csv": lambda rows: rows.to_csv(index=False),
    "german csv": lambda rows: "Zähler;4711\n\n" + rows.to_csv(index=False, sep=";", decimal=","),
    "records": lambda rows: json.dumps({"status": "ok", "data": {"rows": records(rows)}}, indent=1),
    "json lines": lambda rows: "\n".join(map(json.dumps, records(rows))),
    "arrays": lambda rows: json.dumps({"a": {"b": arrays(rows)}}),
    "titled rows": lambda rows: rows.to_json(orient="split", index=False),
    "html": lambda rows: rows.to_html(index=False, na_rep="", float_format="{}".format),
    "parquet": lambda rows: rows.rename(columns=str).to_parquet(index=False),
    "xlsx": workbook,
    "excel xml": xml,
}  # fmt: skip


def zipped(content):
    with zipfile.ZipFile(saved := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("README.txt", "Your export.\nThank you.\n")
        archive.writestr("__MACOSX/._data", b"\0\5")
        archive.writestr("export/data", content)
    return saved.getvalue()


PACKINGS = (bytes, gzip.compress, zipped)


def written(layout, form, seed):
    chance = random.Random(f"{layout} {form} {seed}")
    first = chance.choice(["2025-01-13", "2025-03-28", "2025-10-24"])
    load = known(first, chance.choice([15, 30, 60]), seed=seed)
    rows, keys = LAYOUTS[layout](load)
    content = FORMATS[form](rows)
    content = content.encode() if isinstance(content, str) else content
    return load, chance.choice(PACKINGS)(content), keys


def assert_same(ingested, load):
    assert list(ingested.readings.start) == list(load.index.as_unit("s").asi8)
    assert list(ingested.readings.value) == pytest.approx(list(load))


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_known_series_comes_back(layout, tmp_path):
    for form in random.Random(layout).sample(list(FORMATS), 5):
        load, content, keys = written(layout, form, 0)
        assert_same(read_series(tmp_path, content, **keys), load)


@pytest.mark.slow
@pytest.mark.parametrize("form", FORMATS)
def test_a_cut_or_corrupted_file_is_read_or_refused(form, tmp_path):
    chance, refused = random.Random(form), 0
    for seed in range(30):
        _, content, keys = written(chance.choice(list(LAYOUTS)), form, seed)
        damaged = bytearray(content[: chance.randrange(len(content))] if seed % 2 else content)
        for _ in range(chance.randrange(4) if damaged else 0):
            damaged[chance.randrange(len(damaged))] = chance.choice([chance.randrange(256), 57, 44])
        try:
            assert np.isfinite(read_series(tmp_path, bytes(damaged), **keys).readings.value).all()
        except InputError:
            refused += 1
    assert refused


def nem12(load, quality="A"):
    lines = ["100,NEM12,202501230000,A,B"]
    for channel, unit, factor in (("E1", "Wh", 500), ("B1", "kWh", 0)):
        lines.append(f"200,6001234567,E1B1,1,{channel},N1,1,{unit},30,")
        for day, own in load.groupby(load.index.date):
            lines.append(f"300,{day:%Y%m%d},{','.join(map(str, own * factor))},{quality},,,,")
    return "\n".join([*lines, "900", ""])


def test_nem12_is_in_market_time_and_in_its_own_unit(tmp_path):
    load = known("2025-01-13", 30, zone="Australia/Brisbane")
    keys = {"zone": "Australia/Sydney", "column": "E1", "unit": "kWh"}
    assert_same(read_series(tmp_path, nem12(load), **keys), load)
    for content, said in (
        (nem12(load, "N"), "no values"),
        (nem12(load).replace(",30,", ",60,"), "24 values"),
    ):
        with pytest.raises(InputError, match=said):
            read_series(tmp_path, content, **keys)
    with pytest.raises(InputError, match='Set unit = "Wh"'):
        read_series(tmp_path, nem12(load), column="E1")


def green_button(load, flows=(19, 1)):
    def entry(links, content):
        tags = "".join(f'<link rel="{rel}" href="/espi/{href}"/>' for rel, href in links)
        return f"<entry>{tags}<content>{content}</content></entry>"

    entries = []
    for number, flow in enumerate(flows):
        values = load * 100 if flow == 1 else load * 0 + 7
        meter, kind = f"UsagePoint/9/MeterReading/{number}", f"ReadingType/{number}"
        facts = f"<e:flowDirection>{flow}</e:flowDirection><e:uom>72</e:uom>"
        facts += "<e:powerOfTenMultiplier>1</e:powerOfTenMultiplier>"
        readings = "".join(
            f"<e:IntervalReading><e:timePeriod><e:duration>3600</e:duration><e:start>{time.timestamp():.0f}"
            f"</e:start></e:timePeriod><e:value>{value:.0f}</e:value></e:IntervalReading>"
            for time, value in values.items()
        )
        entries.insert(
            0,
            entry(
                [("up", f"{meter}/IntervalBlock")], f"<e:IntervalBlock>{readings}</e:IntervalBlock>"
            ),
        )
        entries.append(entry([("self", meter), ("related", kind)], "<e:MeterReading/>"))
        entries.append(entry([("self", kind)], f"<e:ReadingType>{facts}</e:ReadingType>"))
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:e="http://naesb.org/espi">{"".join(entries)}</feed>'


def test_green_button_keeps_import_and_export_apart(tmp_path):
    load = known("2025-01-13", 60)
    with pytest.raises(InputError, match='"flow" = "delivered"'):
        read_series(tmp_path, green_button(load), unit="kWh", column=None)
    assert_same(
        read_series(tmp_path, green_button(load), unit="kWh", where={"flow": "delivered"}), load
    )


def test_a_market_document_repeats_the_points_that_it_leaves_out(tmp_path):
    points = "".join(
        f"<Point><position>{n}</position><price.amount>{p}</price.amount></Point>"
        for n, p in ((1, 50), (3, 80))
    )
    content = (
        '<Publication_MarketDocument xmlns="urn:x"><TimeSeries><currency_Unit.name>EUR</currency_Unit.name>'
        "<curveType>A03</curveType><Period><timeInterval><start>2025-01-12T23:00Z</start><end>2025-01-13T03:00Z"
        f"</end></timeInterval><resolution>PT60M</resolution>{points}</Period></TimeSeries></Publication_MarketDocument>"
    )
    readings = read_series(tmp_path, content, unit="EUR/kWh", column=None).readings
    assert list(readings.value) == pytest.approx([0.05, 0.05, 0.08, 0.08])


@pytest.mark.parametrize(
    ("shape", "keys"),
    [
        (lambda t, v: {"result": {"load": dict(zip(t, v, strict=True))}}, {}),
        (lambda t, v: {"load": [list(pair) for pair in zip(t, v, strict=True)]}, {}),
        (
            lambda t, v: [
                {"at": {"start": a}, "v": {"load": b}} for a, b in zip(t, v, strict=True)
            ],
            {},
        ),
        (
            lambda t, v: {
                "time": t,
                "series": [{"name": "pv", "data": v[::-1]}, {"name": "load", "data": v}],
            },
            {},
        ),
        (
            lambda t, v: {"a": {"time": t, "load": v[::-1]}, "b": {"time": t, "load": v}},
            {"column": "b.load"},
        ),
        (
            lambda t, v: [
                {"id": n, "points": [{"t": a, "load": b * n} for a, b in zip(t, v, strict=True)]}
                for n in (1, 2)
            ],
            {"where": {"id": 1}},
        ),
    ],
)
def test_json_of_other_shapes(shape, keys, tmp_path):
    load = known("2025-01-13", 60)
    content = json.dumps(shape(list(load.index.astype(str)), list(load)))
    assert_same(read_series(tmp_path, content, **keys), load)


@pytest.mark.parametrize("seed", range(3))
def test_irregular_logs_keep_their_energy(seed, tmp_path):
    chance = np.random.default_rng(seed)
    seconds = 1_736_726_400 + np.cumsum(chance.integers(5, [100, 900, 3_000][seed], 500))
    power_kw = chance.uniform(0, 5, 500).round(3)
    counted = np.r_[0, np.cumsum(power_kw[:-1] * np.diff(seconds) / 3_600)]
    stamps = pd.to_datetime(seconds, unit="s").strftime("%Y-%m-%dT%H:%M:%S.000Z")
    for state, keys in ((power_kw, {}), (900 + counted, {"unit": "kWh", "cumulative": True})):
        log = pd.DataFrame({"entity_id": "sensor.a", "state": state, "last_changed": stamps})
        readings = read_series(tmp_path, log.to_csv(index=False), column="state", **keys).readings
        assert readings.value @ (readings.end - readings.start) / 3_600 == pytest.approx(
            counted[-1]
        )
        assert not len(readings.gaps()[0])


def test_influxdb_annotated_csv(tmp_path):
    load = known("2025-01-13", 60)
    head = (
        "#group,false,false,true,true,false,false,true\n#datatype,string,long\n#default,_result\n"
    )
    span = "2025-01-01T00:00:00Z,2025-02-01T00:00:00Z"
    rows = [
        f",,{n},{span},{time.isoformat()},{value * (1 - n)},{name}\n"
        for n, name in enumerate(["power", "voltage"])
        for time, value in load.items()
    ]
    content = f"{head},result,table,_start,_stop,_time,_value,_field\n{''.join(rows)}"
    with pytest.raises(InputError, match='"_field" = "power"'):
        read_series(tmp_path, content, column="_value")
    assert_same(read_series(tmp_path, content, column="_value", where={"_field": "power"}), load)


def test_nem12_channels_are_added_across_units_and_intervals(tmp_path):
    blocks = [
        ("E1", "kWh", 5, 13, 1),
        ("E1", "Wh", 30, 14, 6_000),
        ("E2", "kWh", 30, 13, 6),
        ("E2", "kWh", 30, 14, 6),
    ]
    content = "100,NEM12,202501230000,A,B\n" + "".join(
        f"200,6001234567,E1E2,1,{name},N1,1,{unit},{minutes},\n300,202501{day},{f'{value},' * (1440 // minutes)}A,,,,\n"
        for name, unit, minutes, day, value in blocks
    )
    readings = read_series(tmp_path, content, column=["E1", "E2"], unit="kWh").readings
    assert list(readings.value) == pytest.approx([24] * 576)
