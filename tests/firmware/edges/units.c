/* Variables whose types or places come from somewhere else. */
#include <stdint.h>

extern short curve[];
short curve[] = {100, 200, 300};
extern const short ramp[];
extern volatile struct { uint32_t magic; } shared_block; /* the linker script places it */

typedef struct queue *queue_handle_t; /* queue.c defines the structure */
extern struct queue commands;
queue_handle_t handle = &commands;
struct nowhere *opaque = (struct nowhere *)&commands;

float samples[4] = {1.5f, 2.5f, 3.5f, 4.5f}, *cursor = samples + 1, **indirect = &cursor, *unset;
struct cell { int volts; } cells[2] = {{11}, {22}}, *pack = cells;
struct pump { short demand; unsigned short model; short trims[2]; } pump = {16384, 7, {8192, 3}};
struct pump *active = &pump;
enum { PUMP_OFF, PUMP_ON, PUMP_TRIPPED } pump_state = PUMP_TRIPPED;
struct { enum { SLOW, FAST = 0x10000 } pace; uint16_t pair[2]; } drive = {FAST, {1, 2}};
const short *to_constant = ramp;
__fp16 ratio = 0.5;
void *anything = samples;

const volatile void *const kept[] = {
    curve, &handle, &opaque, &indirect, &unset, &pack, &active, &pump_state, &drive, &to_constant,
    &ratio, &anything,
};

int start(int index) { return curve[index]++ + shared_block.magic + (int)kept[index]; }
