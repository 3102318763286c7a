#include "motor.h"

int plant::Motor::step() { return speed++; }
