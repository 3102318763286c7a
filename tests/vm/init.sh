#!/bin/sh
# The virtual machine's first and only process. run.sh looks for its last line.
export PATH=/opt/venv/bin:/usr/sbin:/usr/bin CI=true
mount -t proc proc /proc
mount -t sysfs sys /sys
mount -t devtmpfs dev /dev
ip link set lo up
cd /src && modprobe -a vcan can_raw sch_tbf &&
    python -m pytest -v --color=no -p no:cacheprovider tests/vm/on_vcan.py
echo "pytest exit status: $?"
echo o >/proc/sysrq-trigger
sleep 10
