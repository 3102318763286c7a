"""People see units and labels. Scripts and spreadsheets see the same numbers, and nothing more."""

import json

from tests.fmbridge.cli.test_client_commands import run
from tests.support.units_rig import start


def words(ended):
    assert ended.code == 0, ended.err
    return [" ".join(line.split()) for line in ended.out.splitlines()]


async def test_read_and_watch(share):
    doors, _, _ = await start(share)
    words(await run(doors, "write", "I", "0.6", "State", "Stopped", "Board ID", "007"))
    assert words(await run(doors, "read", "I", "State", "Board ID", "Table[0]", "adc")) == [
        *("I 0.599968 A", "State 0 (Stopped)", "Board ID 007", "Table[0] 0.5 V", "adc 653")
    ]
    header, row = words(await run(doors, "watch", "T", "State", "-n", 1))
    assert (header, row.split()[1:]) == ("time T (°C) State", ["25.3", "0", "(Stopped)"])
    saved = await run(doors, "read", "T", "State", "--csv")
    assert words(saved) == ["name,value", "T,25.3", "State,0"]


async def test_symbols(share):
    variables = [{"name": "Speed", "addr": "motor.setpoint", "unit": "rpm", "min": 0, "max": 9}]
    doors = await share(variables=variables)
    rows = {line.split()[0]: line for line in words(await run(doors, "symbols", "speed"))}
    assert set(rows) == {"NAME", "speed_table", "max_speed", "Speed", "motor.speed"}
    assert rows["Speed"].endswith("rpm from 0 to 9")
    [duty] = json.loads((await run(doors, "symbols", "DUT", "--json")).out)
    assert duty["name"] == "motor.phases[0].duty"
    assert list(duty) == ["name", "address", "size", "type", "kind", "writable"]
