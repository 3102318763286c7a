import pytest

from fmbridge.protocol import commands as c
from fmbridge.protocol.board_info import BoardInfo
from fmbridge.protocol.codes import Status
from fmbridge.protocol.messages import Reply
from fmbridge.protocol.refusals import cure
from fmbridge.simulator.motor import motor_board

RECORD = ("SetupRecorder", 0, {}, [{"name": "motor.speed", "trgType": 0x10, "trgThr": 1}])


@pytest.mark.parametrize(
    ("build", "call", "fix"),
    [
        ({"without": {"float_trigger"}}, RECORD, "FMSTR_REC_FLOAT_TRIG"),
        ({"without": {"recorder"}}, RECORD, "FMSTR_USE_RECORDER"),
        ({"uncreated_recorders": {0}}, RECORD, "FMSTR_RecorderCreate"),
        ({}, ("GetRecorderLimits", 3), "It has 1 recorder,"),
        ({}, ("SetupOscilloscope", 3, ["ticks"]), "It has 2 scopes, numbered 0 to 1"),
        ({"without": {"write"}}, ("WriteVariable", "gain", 0), "FMSTR_USE_WRITEMEM"),
        ({"without": {"app_commands"}}, ("SendAppCommand", 1, []), "FMSTR_USE_APPCMD"),
        ({}, ("SendAppCommand", 1, [0] * 100), "FMSTR_APPCMD_BUFF_SIZE"),
        ({"without": {"pipes"}}, ("PipeOpen", 1, 64, 64), "FMSTR_USE_PIPES"),
        ({}, ("PipeOpen", 9, 64, 64), "FMSTR_PipeOpen"),
        ({"safety": True}, ("ReadMemory", 0x2000FF00, 4), "FMSTR_USE_TSA_SAFETY"),
        ({"safety": True}, ("WriteMemory", 0x20000000, [1]), "read-write"),
    ],
)
async def test_a_refusal_names_its_fix(share, build, call, fix):
    rpc = await (await share(motor_board(frozen=True, **build))).rpc()
    assert fix in (await rpc.error(*call))["message"]


def test_every_status_of_a_driver_has_a_cure_for_some_request():
    requests = (c.ReadMemory(0, 1), c.SendAppCommand(1))
    for status in Status:
        if Status.UNKNOWN_COMMAND <= status < Status.OUTCOME_UNKNOWN:
            assert any(cure(status, request, None) for request in requests), status


def test_a_probe_is_not_told_of_driver_options():
    refusal = Reply(0x89).refusal("read", c.ReadMemory(0, 1), BoardInfo({}, protocol="bdm"))
    assert "memory at this address" in str(refusal)
    assert "FMSTR" not in str(refusal)
