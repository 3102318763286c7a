/* What an optimiser does to the statics of a file. */
static unsigned char pwm_limit = 240; /* only ever 240 or 135, so it is stored as a flag */
static int direction = -1;
static struct { float kp, ki; short unused; } gains = {1.5f, 0.25f, 9}; /* split */
static short taps[2] = {-3, 4};
static struct { int first, last; } ends = {1, 0}; /* one part in .data, and one in .bss */
static float bus_current = 2.5f; /* these three are merged into one block */
static int fault_count = 7, starts = 3;
static int never_changed = 12;
volatile int input;
volatile float level;
volatile char between[4000] __attribute__((section(".data.last"))) = {1};

__attribute__((noinline)) void tune(void) {
    static short armed = 50;
    if (input) pwm_limit = 135;
    if (input) direction = 1000;
    input = armed;
    if (input) armed = 60;
    gains.kp = level; gains.ki = level; bus_current = level;
    taps[0] += input; taps[1] ^= input;
    ends.first += input; ends.last ^= input;
    fault_count += input; starts ^= input;
}

void start(void) {
    for (;;) {
        level = gains.kp; level = gains.ki; level = bus_current;
        input = pwm_limit + direction + fault_count + starts + never_changed;
        input = taps[0] + taps[1] + ends.first + ends.last + *"a literal";
        tune();
    }
}
