#!/bin/sh
# Rebuilds the ELF files beside this script. Needs gcc-arm-none-eabi.
set -eu
cd "$(dirname "$0")"

build() {
    output=$1
    shift
    arm-none-eabi-gcc -mcpu=cortex-m4 -mthumb -O1 -ffreestanding -nostdlib -fdata-sections \
        -fdebug-prefix-map="$PWD"=. -Wl,-n,-e,start,--gc-sections,-Ttext=0x400,-Tdata=0x20000000 \
        "$@" -o "$output"
    chmod -x "$output"
}

for version in 2 3 4 5; do
    build "dwarf$version-little.elf" -gdwarf-$version drive.c other.c
done
for version in 2 5; do
    build "dwarf$version-big.elf" -gdwarf-$version -mbig-endian drive.c other.c
done
build type-units.elf -gdwarf-4 -fdebug-types-section drive.c other.c
build no-dwarf.elf drive.c other.c
build classes.elf -g -std=c++17 -fno-exceptions classes.cpp
