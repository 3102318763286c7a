/* What gdb cannot judge: it takes the first of two definitions, and swaps only some members. */
#include <stdint.h>

struct __attribute__((scalar_storage_order("big-endian"))) frame {
    uint16_t speed;
    int16_t torques[2];
    float volts;
    enum { NARROW, WIDE = 0x1234 } kind;
    unsigned high : 4, across : 9;
    signed low : 3;
    struct cell { int volts; } native;
    struct cell *link;
} can_frame = {1000, {5, -6}, 2.5f, WIDE, 9, 300, -2, {11}};

struct queue { char other; } rival = {1};
