"""Simulated boards in a process of their own, with known values in memory."""

import contextlib
import json
import random
import sys

from fmbridge.simulator.motor import motor_board
from fmbridge.simulator.transports.serial import SerialSimulator

SCRATCH = motor_board().address_of("scratch")
CONTENT = random.Random(1).randbytes(4096).replace(b"+", b",")


def value_at(address, size):
    return CONTENT[address - SCRATCH :][:size]


def main(count, baud, without):
    with contextlib.ExitStack() as stack:
        ports = []
        for _ in range(count):
            board = motor_board(frozen=True, without=set(without), log_size=0)
            board.write(SCRATCH, CONTENT)
            ports.append(stack.enter_context(SerialSimulator(board, baud=baud)).port)
        print(json.dumps(ports), flush=True)
        sys.stdin.read()


if __name__ == "__main__":
    main(*json.loads(sys.argv[1]))
