/* Static variables whose names drive.c also uses. */
#include <stdint.h>

static volatile uint32_t count = 200;
static volatile uint8_t shadowed = 2;

int other(void) { return count + shadowed; }
