"""Application commands."""

from fmbridge.protocol import rules
from fmbridge.protocol.codes import Status
from fmbridge.protocol.commands import GetAppData, GetAppStatus, SendAppCommand
from fmbridge.protocol.legacy import requests
from fmbridge.protocol.messages import Reply, long_reply
from fmbridge.targets.legacy.board import MTU, LegacyDevice


class AppCommands:
    def __init__(self, board: LegacyDevice) -> None:
        self._board = board

    async def send(self, command: SendAppCommand) -> Reply:
        request = requests.send_app_command(command.number, command.arguments)
        self._board.fitting(request, Status.BAD_BUFFER)
        return await self._board.send(request, rules.retry_policy(command))

    async def status(self, command: GetAppStatus) -> Reply:
        return await self._board.send(requests.GET_APP_STATUS, rules.retry_policy(command))

    async def data(self, command: GetAppData) -> Reply:
        end = command.offset + command.size
        if command.size > MTU:
            return Reply(Status.REPLY_TOO_LONG)
        if not command.size or end > self._board.longest_reply:
            return Reply(Status.BAD_SIZE)
        data = await self._board.fetch(requests.get_app_data(end), "give a command's result")
        return long_reply(data[command.offset :])
