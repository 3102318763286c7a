#include "motor.h"

plant::Motor motor;
struct Axis { short id = 2; plant::Motor motor; } axis;
struct Servo : plant::Motor { float angle = 0.5f; } servo;

int setpoint = 40;
int &target = setpoint;
struct View { Axis &axis; int plain; } view = {axis, 3};
struct Selector { int Axis::*member; char after; } selector = {nullptr, 6};

namespace plant {
enum class Mode : signed char { off = -1, on = 1 };
Mode mode = Mode::off;
static volatile short hidden = 8;
namespace { volatile char nameless = 9; }
template <typename T> struct Filter { T state; };
Filter<float> filter = {0.25f};
}

const void *const kept[] = {&motor, &axis, &servo, &view, &selector, &plant::mode, &plant::filter};

extern "C" int start(int index) {
    static volatile int calls = 4;
    return calls + target++ + plant::hidden + plant::nameless + (int)kept[index];
}
