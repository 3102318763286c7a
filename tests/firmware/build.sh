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

# These also need clang and lld.
edges() {
    output=$1 compiler=$2
    shift 2
    $compiler -g -mcpu=cortex-m4 -mthumb -ffreestanding -fno-exceptions -nostdlib \
        -fdebug-prefix-map="$PWD"=. -Wl,-n,-e,start -T edges/link.ld "$@" -o "edges/$output"
    chmod -x "edges/$output"
}
gcc="arm-none-eabi-gcc -mfp16-format=ieee -Wl,--no-warn-rwx-segments"
clang="clang --target=arm-none-eabi -fuse-ld=lld"
edges statics.elf "$clang" -Oz edges/statics.c
edges statics-dwarf3.elf "$clang" -O1 -gdwarf-3 edges/statics.c
edges units.elf "$gcc" -O1 -Wl,--build-id edges/units.c edges/queue.c
edges units-lto.elf "$gcc" -O2 -flto edges/units.c edges/queue.c
edges units-types.elf "$gcc" -O1 -gdwarf-5 -fdebug-types-section edges/units.c edges/queue.c
arm-none-eabi-objcopy --compress-debug-sections=zstd edges/units.elf edges/units-zstd.elf
chmod -x edges/units-zstd.elf
edges misleading.elf "$gcc" -O1 edges/units.c edges/queue.c edges/misleading.c
edges misleading-dwarf2.elf "$gcc" -O1 -gdwarf-2 edges/units.c edges/queue.c edges/misleading.c
edges objects.elf "$gcc" -O1 -fno-rtti edges/objects.cpp edges/motor.cpp
edges objects-no-dwarf.elf "$gcc" -O1 -g0 -fno-rtti edges/objects.cpp edges/motor.cpp
$gcc -mcpu=cortex-m4 -mthumb -fno-rtti -fno-exceptions -c edges/motor.cpp -o motor.o
edges virtual.elf "$gcc" -O1 -fno-rtti edges/virtual.cpp motor.o
rm motor.o
