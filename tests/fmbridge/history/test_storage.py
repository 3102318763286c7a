"""The history file: exact values, its size, the clock, and a disk that fails."""

import math
import random
import resource
import sqlite3
import struct
import time
from contextlib import closing, contextmanager

import pytest

from fmbridge.history.errors import StorageFailed
from fmbridge.history.records import Capture, Happening, Sample
from fmbridge.history.storage import columns, overview, queries
from fmbridge.history.storage.archive import Archive
from tests.support.history_rig import ALWAYS, ask, number, open_archive, pages, samples, stored

COUNT = (number("count", "uint32"),)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "motor.sqlite"


def count_on(archive, start, stop):
    archive.write(samples(COUNT, ([n] for n in range(start, stop)), period=0), commit=True)


def events(archive):
    return archive.read(lambda db: queries.events(db, ALWAYS, 1000, False))["events"]


def gaps(archive):
    return [gap["cause"] for gap in ask(archive, queries.samples)["gaps"]]


@pytest.mark.parametrize("seed", range(20))
def test_any_column_comes_back_bit_for_bit(seed):
    pick = random.Random(seed)
    count = pick.choice([1, 2, 65, 300])
    doubles = struct.unpack(f"{count}d", pick.randbytes(8 * count))
    given = [
        [pick.choice([-(1 << 63), (1 << 63) - 1, 0, -1]) for _ in range(count)],
        [pick.choice([(1 << 64) - 1, 1 << 63, 1]) for _ in range(count)],
        [pick.choice([0.0, -0.0, math.inf, math.nan, 1.5]) for _ in range(count)],
        [pick.choice([0.1, 1e300, 5e-324]) for _ in range(count)],
        [pick.choice(["", "12", "NaN", "é\n"]) for _ in range(count)],
        [pick.choice([True, None, 7]) for _ in range(count)],
        doubles,
    ]
    found = columns.unpack(columns.pack(given), range(len(given)))
    assert [list(map(repr, each)) for each in found] == [list(map(repr, each)) for each in given]


@pytest.mark.parametrize("seed", range(50))
def test_spoilt_bytes_are_noticed_or_harmless(seed):
    pick = random.Random(seed)
    packed = bytearray(columns.pack([given := tuple(range(100))]))
    packed[pick.randrange(5, len(packed))] ^= 1 << pick.randrange(8)
    try:
        found = columns.unpack(bytes(packed), [0])
    except columns.DamagedBlock:
        return
    assert found == [given]


def test_pages_give_each_sample_once_whatever_the_commits_and_queries(path):
    archive, pick, count = open_archive(path), random.Random(1), 0
    for _ in range(150):
        rows = [[count + n] for n in range(pick.choice([1, 7, 900]))]
        count += len(rows)
        archive.write(samples(COUNT, rows, period=0), commit=pick.random() < 0.5)
    times, values = stored(archive, "count")
    assert values == list(range(count))
    assert len(list(pages(archive))) > 1
    inner = queries.Period(round(times[1000] * 1e6), round(times[30000] * 1e6))
    assert stored(archive, "count", inner)[1] == list(range(1000, 30001))


@pytest.mark.parametrize("points", [1, 7, 20, 70, 100, 1000, 10_000])
def test_each_interval_of_an_overview_has_the_extremes_of_its_samples(path, points):
    archive, pick = open_archive(path), random.Random(points)
    given = [pick.choice([math.nan, *[pick.gauss(0, 1)] * 50]) for _ in range(40_000)]
    archive.write(samples((number("x"),), ([value] for value in given)), commit=True)
    times = stored(archive, "x")[0]
    period = queries.Period(round(times[123] * 1e6), round(times[-777] * 1e6))
    (found,) = ask(archive, overview.overview, ["x"], period, points=points)["series"]
    assert points // 2 <= len(found["count"]) <= points
    start = 123
    for first, last, count, low, high in zip(*map(found.get, INTERVAL), strict=True):
        numbers = [value for value in given[start : start + count] if not math.isnan(value)]
        assert (first, last) == (times[start], times[start + count - 1])
        assert (low, high) == (min(numbers, default="NaN"), max(numbers, default="NaN"))
        start += count
    assert start == len(given) - 776


INTERVAL = ("first", "last", "count", "min", "max")


def test_an_overview_of_a_few_intervals_a_block_decompresses_nothing(path, monkeypatch):
    archive, rows = open_archive(path), [[1 << 62, 0.5] for _ in range(5 * 4096)]
    rows[9000] = [(1 << 64) - 1, -math.inf]
    layout = (number("wide", "uint64", form="uint64"), number("x"))
    archive.write(samples(layout, rows), commit=True)
    monkeypatch.delattr(columns, "unpack")
    wide, x = ask(archive, overview.overview, points=20)["series"]
    assert sum(wide["count"]) == len(rows)
    assert [high for high in wide["max"] if high != str(1 << 62)] == [str((1 << 64) - 1)]
    assert [low for low in x["min"] if low != 0.5] == ["-Infinity"]


@pytest.mark.parametrize(
    ("spoil", "points"), [("samples SET sections = x'00'", 20), ("blocks SET extremes = x'00'", 1)]
)
def test_damaged_summaries_are_a_gap_in_an_overview(path, spoil, points):
    archive = open_archive(path)
    count_on(archive, 0, 10_000)
    archive.read(lambda database: database.run(f"UPDATE {spoil}"))
    found = ask(archive, overview.overview, points=points)
    assert (found["series"], found["gaps"][0]["cause"]) == ([], "damaged")


def test_the_oldest_data_goes_at_the_size_limit(path):
    archive, pick = open_archive(path, 300_000), random.Random(1)
    layout = (*COUNT, number("noise", "double"))
    for start in range(0, 100_000, 1000):
        now = time.monotonic()
        rows = ([n, pick.random()] for n in range(start, start + 1000))
        capture = Capture(now, "trip", COUNT, [[start]], None, None)
        news = [*samples(layout, rows, period=0), Happening(now, "write", str(start)), capture]
        archive.write(news, commit=True)
        assert sum(file.stat().st_size for file in path.parent.iterdir()) <= 300_000
    values = stored(archive, "count")[1]
    assert values == list(range(values[0], 100_000))
    assert 10_000 < len(values) < 40_000
    assert abs(int(events(archive)[0]["text"]) - values[0]) <= 5000
    assert 10 < len(archive.read(lambda db: queries.captures(db, ALWAYS, 1000, None))) < 45
    archive.finish([])
    open_archive(path, 100_000).finish([])
    assert path.stat().st_size <= 100_000


@pytest.mark.parametrize("step", [-3600, 3600])
@pytest.mark.parametrize("restart", [False, True])
def test_a_step_of_the_clock_neither_reorders_nor_overwrites(path, monkeypatch, step, restart):
    archive, real = open_archive(path), time.time
    count_on(archive, 0, 100)
    before = stored(archive, "count")[0]
    monkeypatch.setattr(time, "time", lambda: real() + step)
    if restart:
        archive.finish([])
        archive = open_archive(path)
    count_on(archive, 100, 200)
    times, values = stored(archive, "count")
    assert values == list(range(200))
    assert times[:100] == before
    assert times == sorted(set(times))
    assert times[-1] < archive.clock.now / 1e6 + 1  # or a query until now would miss them
    assert times[-1] - times[0] == pytest.approx(max(step, 0), abs=60)
    if step < 0 or not restart:
        assert {event["kind"] for event in events(archive)} == {"clock"}


def test_times_that_are_ahead_meet_the_clock_again(path, monkeypatch):
    now = {"wall": 2e9, "monotonic": 100.0}
    monkeypatch.setattr(time, "time", lambda: now["wall"])
    monkeypatch.setattr(time, "monotonic", lambda: now["monotonic"])
    archive = open_archive(path)
    now["wall"] -= 2
    for _ in range(70):
        now = {clock: value + 3 for clock, value in now.items()}
        archive.write([Sample(now["monotonic"], COUNT, [1])], commit=False)
    assert stored(archive, "count")[0][-1] == pytest.approx(now["wall"], abs=1e-4)


@contextmanager
def files_cannot_grow():
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (0, limits[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)


def test_a_disk_that_takes_nothing_makes_a_gap_and_loses_no_event(path, caplog):
    archive = open_archive(path)
    count_on(archive, 0, 10)
    with files_cannot_grow():
        archive.write([Happening(time.monotonic(), "write", "speed = 1")], commit=True)
        count_on(archive, 10, 20)
    assert "full" in archive.fault
    assert "not being stored" in caplog.text
    count_on(archive, 20, 30)
    assert archive.fault is None
    assert stored(archive, "count")[1] == [*range(10), *range(20, 30)]
    assert gaps(archive) == ["storage"]
    assert [event["kind"] for event in events(archive)][:2] == ["write", "storage"]


def test_a_record_that_cannot_be_encoded_is_reported_and_storing_goes_on(path):
    archive = open_archive(path)
    count_on(archive, 0, 10)
    capture = Capture(time.monotonic(), "trip", COUNT, [["no number"]], None, None)
    archive.write([*samples(COUNT, [["no number"]]), capture], commit=True)
    assert "could not be stored" in archive.fault
    count_on(archive, 10, 20)
    assert archive.fault is None
    assert stored(archive, "count")[1] == list(range(20))
    assert gaps(archive) == ["storage"]


def test_a_short_history_is_a_small_file(path):
    archive, layout = open_archive(path), tuple(map(number, "abcdefg"))
    for start in range(0, 360, 6):
        rows = ([n] * len(layout) for n in range(start, start + 6))
        archive.write(samples(layout, rows, period=0), commit=True)
    assert ask(archive, queries.describe)["size"] < 20_000
    archive.finish([])
    assert path.stat().st_size < 16_000
    assert stored(open_archive(path), "g")[1] == list(range(360))


def newer(path):
    open_archive(path).finish([])
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("PRAGMA user_version = 2")


def foreign(path):
    with closing(sqlite3.connect(path)) as connection:
        connection.execute("CREATE TABLE other (x)")


def cut_short(path):
    open_archive(path).finish([])
    path.write_bytes(path.read_bytes()[:5000])


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.write_bytes(b"no database" * 1000), "is damaged"),
        (cut_short, "is damaged"),
        (foreign, "not a history file"),
        (newer, "has format 2"),
    ],
)
def test_a_file_that_cannot_be_used_is_left_alone_until_it_is_moved(path, spoil, words):
    spoil(path)
    content = path.read_bytes()
    archive = open_archive(path)
    count_on(archive, 0, 10)
    assert words in archive.fault
    with pytest.raises(StorageFailed, match=words):
        stored(archive, "count")
    assert path.read_bytes() == content
    path.rename(path.with_suffix(".bad"))
    count_on(archive, 10, 20)
    assert stored(archive, "count")[1] == list(range(10, 20))


def test_a_damaged_block_is_a_gap_and_the_rest_is_read(path):
    archive = open_archive(path)
    count_on(archive, 0, 10_000)
    archive.finish([])
    with closing(sqlite3.connect(path)) as connection, connection:
        first = "(SELECT min(last) FROM samples)"
        connection.execute(f"UPDATE samples SET data = substr(data, 1, 30) WHERE last = {first}")
    archive = open_archive(path)
    assert stored(archive, "count")[1] == list(range(4096, 10_000))
    assert gaps(archive)[0] == "damaged"


def test_a_second_bridge_neither_writes_nor_reads_the_file(path):
    first, second = open_archive(path), open_archive(path)
    count_on(first, 0, 10)
    count_on(second, 50, 60)
    assert stored(first, "count")[1] == list(range(10))
    with pytest.raises(StorageFailed, match="Another bridge"):
        stored(second, "count")


def test_a_folder_that_cannot_be_made_is_reported(tmp_path):
    (tmp_path / "state").write_text("")
    archive = Archive("motor", tmp_path / "state" / "history" / "motor.sqlite", 10**6)
    count_on(archive, 0, 10)
    assert "cannot be used" in archive.fault
