struct queue { int waiting; struct queue *next; } commands = {5, &commands};
const short ramp[] = {-1, -2, -3};
