MEMORY {
  FLASH (rx) : ORIGIN = 0x9000, LENGTH = 0x4000
  RAM (rw) : ORIGIN = 0x20002000, LENGTH = 0x4000
}
SECTIONS {
  .text : { *(.text*) *(.rodata*) } > FLASH
  .note.gnu.build-id : { *(.note.gnu.build-id) } > FLASH
  .data : { *(SORT(.data*)) } > RAM AT > FLASH
  .bss : { *(.bss*) } > RAM
  shared_block = 0x20007000;
  stack_top = 0x20006000;
  /DISCARD/ : { *(.ARM.exidx*) }
}
