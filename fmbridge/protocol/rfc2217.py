"""The client's side of RFC 2217: a serial port's bytes and settings over Telnet (RFC 854)."""

_SE, _SB, _WILL, _WONT, _DO, _DONT, _IAC = 240, 250, 251, 252, 253, 254, 255
_BINARY, _NO_GO_AHEAD, _COM_PORT = 0, 3, 44
_OPTIONS = (_BINARY, _NO_GO_AHEAD, _COM_PORT)
_SET_BAUD, _SET_DATA_SIZE, _SET_PARITY, _SET_STOP_SIZE, _SET_CONTROL = 1, 2, 3, 4, 5
#: The server confirms a setting under its number plus this.
_CONFIRMS = 100
_NAMES = {
    _SET_BAUD: "baud rate",
    _SET_DATA_SIZE: "8 data bits",
    _SET_PARITY: "parity",
    _SET_STOP_SIZE: "stop bits",
}
_PARITIES = {"none": 1, "odd": 2, "even": 3}
_NO_FLOW_CONTROL, _DTR_ON, _DTR_OFF, _RTS_ON, _RTS_OFF = 1, 8, 9, 11, 12
_LONGEST_COMMAND = 64


def escape(data: bytes) -> bytes:
    return data.replace(b"\xff", b"\xff\xff")


def starts_negotiation(data: bytes) -> bool:
    return len(data) >= 3 and data[0] == _IAC and data[1] in (_WILL, _DO)


class Client:
    """Feed it what the server sends, and send what `take_output` returns."""

    def __init__(
        self, baud: int, parity: str, stop_bits: int, dtr: bool | None, rts: bool | None
    ) -> None:
        #: Whether the server has agreed to RFC 2217.
        self.is_accepted = False
        self._wanted = {
            _SET_BAUD: baud.to_bytes(4, "big"),
            _SET_DATA_SIZE: b"\x08",
            _SET_PARITY: bytes([_PARITIES[parity]]),
            _SET_STOP_SIZE: bytes([stop_bits]),
        }
        self._controls = [_NO_FLOW_CONTROL]
        if dtr is not None:
            self._controls.append(_DTR_ON if dtr else _DTR_OFF)
        if rts is not None:
            self._controls.append(_RTS_ON if rts else _RTS_OFF)
        self._confirmed: dict[int, bytes] = {}
        self._output = bytearray()
        self._said: set[tuple[int, int]] = set()
        self._command = bytearray()  # what has come of a Telnet command, from its IAC on
        self._in_block_iac = False
        for option in _OPTIONS:
            self._say(_WILL, option)
            if option != _COM_PORT:
                self._say(_DO, option)

    @property
    def is_settled(self) -> bool:
        """Whether the server has answered every setting."""
        return self._confirmed.keys() == self._wanted.keys()

    @property
    def unconfirmed(self) -> list[str]:
        """The names of the settings that the server has not taken."""
        return [_NAMES[key] for key in _NAMES if self._confirmed.get(key) != self._wanted[key]]

    def take_output(self) -> bytes:
        output, self._output = bytes(self._output), bytearray()
        return output

    def feed(self, data: bytes) -> bytes:
        """Return the bytes that came from the serial port."""
        if not self._command and _IAC not in data:
            return data
        return bytes(byte for byte in data if self._is_data(byte))

    def _is_data(self, byte: int) -> bool:
        command = self._command
        if not command and byte != _IAC:
            return True
        if len(command) > 1 and command[1] == _SB:
            self._extend_block(byte)
            return False
        command.append(byte)
        if len(command) == 3:
            self._negotiate(command[1], byte)
            command.clear()
        elif len(command) == 2 and not _SB <= byte <= _DONT:
            command.clear()
            return byte == _IAC
        return False

    def _extend_block(self, byte: int) -> None:
        after_iac = self._in_block_iac
        self._in_block_iac = byte == _IAC and not after_iac
        if after_iac and byte == _SE:
            block = bytes(self._command[2:])
            self._command.clear()
            if len(block) > 2 and block[0] == _COM_PORT and block[1] - _CONFIRMS in self._wanted:
                self._confirmed[block[1] - _CONFIRMS] = block[2:]
        elif not self._in_block_iac and len(self._command) < _LONGEST_COMMAND:
            self._command.append(byte)

    def _negotiate(self, verb: int, option: int) -> None:
        if verb == _DO:
            self._say(_WILL if option in _OPTIONS else _WONT, option)
        elif verb == _WILL:
            self._say(_DO if option in _OPTIONS else _DONT, option)
        if (verb, option) == (_DO, _COM_PORT) and not self.is_accepted:
            self.is_accepted = True
            controls = [(_SET_CONTROL, bytes([control])) for control in self._controls]
            for key, value in (*self._wanted.items(), *controls):
                self._output += bytes([_IAC, _SB, _COM_PORT, key, *escape(value), _IAC, _SE])

    def _say(self, verb: int, option: int) -> None:
        """Once only, or the two sides could acknowledge each other for ever."""
        if (verb, option) not in self._said:
            self._said.add((verb, option))
            self._output += bytes([_IAC, verb, option])
