#include "motor.h"

struct Shared { int count; };
struct Branch : virtual Shared { int own; } branch;
struct Axis { short id = 2; plant::Motor motor; } axis; // motor.cpp is built without -g

extern "C" int start() { return branch.own + axis.id; }
