/* Every kind of variable that the ELF reader handles. The tests compare the values written here
   with what the reader makes of the bytes that the compiler laid down. */
#include <stdbool.h>
#include <stdint.h>

typedef enum { MODE_FAULT = -1, MODE_IDLE, MODE_RUN = 5 } mode_t;
typedef int16_t frac16_t;

struct phase {
    float current;
    int16_t voltage;
};

typedef struct {
    uint8_t enabled;
    struct phase phases[3];
    mode_t mode;
    frac16_t duty;
    struct {
        unsigned ready : 1;
        signed trim : 5;
        unsigned : 3;
        unsigned ticks : 12;
        mode_t last : 4;
    } flags;
    union {
        uint32_t word;
        uint8_t bytes[4];
    };
} motor_t;

struct __attribute__((packed)) packed {
    uint8_t tag;
    uint32_t value;
    uint8_t low : 3;
    uint32_t across : 31;
};

struct node {
    int32_t value;
    struct node *next;
};

struct message {
    uint8_t length;
    uint8_t body[];
};

volatile motor_t motor = {
    1, {{0.5f, 10}, {-1.25f, -20}, {3.0f, 30}}, MODE_FAULT, -16384, {1, -7, 2748, MODE_RUN},
    {0x11222211},
};
struct packed packed = {7, 0xDEADBEEF, 5, 0x6789ABCD};
int16_t matrix[2][3] = {{1, 2, 3}, {-4, -5, -6}};
uint64_t uptime = 18364758544493064720ULL;
double gain = -0.1;
bool armed = true;
struct node tail = {22, 0};
struct node head = {11, &tail};
struct message message = {3};
void (*callback)(void) = (void (*)(void))0x101;
float _Complex impedance = 1.0f; /* a type that the reader does not know */
const uint32_t serial_number = 20260115;
const char build_date[] = "Jan  5 2026 10:20:30";
uint32_t discarded = 9; /* the linker drops it */
extern uint8_t declared_first[];
uint8_t declared_first[2] = {8, 9};

static volatile uint16_t count = 100;
static volatile uint8_t only_here = 42;
volatile uint8_t shadowed = 1;

int other(void);

const volatile void *const kept[] = {
    &motor, &packed, matrix, &uptime, &gain, &armed, &head, &message, &callback, &impedance,
    &serial_number, build_date, declared_first,
};

int start(int index) {
    static volatile int32_t calls = -3;
    return calls++ + count + only_here + shadowed + other() + (int)kept[index];
}
