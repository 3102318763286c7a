#!/bin/sh
# Rebuilds the ELF files beside this script. Needs gcc-arm-none-eabi.
set -eu
cd "$(dirname "$0")"

pair() {
    name=$1
    shift
    for build in FIRST SECOND; do
        output=$name-$(echo $build | tr A-Z a-z).elf
        arm-none-eabi-gcc -g -O1 -mcpu=cortex-m4 -mthumb -mfpu=fpv4-sp-d16 -mfloat-abi=hard \
            -ffreestanding -nostdlib -fdebug-prefix-map="$PWD"=. -D$build "$@" rebuilt.c \
            -Wl,-n,-e,start,-Ttext=0x800,-Tdata=0x20000000 -o "$output"
        chmod -x "$output"
    done
}

pair small
pair large -DLARGE
pair build-id -DLARGE -Wl,--build-id,--section-start=.note.gnu.build-id=0x700
